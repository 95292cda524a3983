"""The methods with which a fractional system answers python-control's frequency tools."""

from typing import Any, NoReturn

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._equations.dc_gain import dc_gain
from .._equations.named import FractionalSystem
from .._frequency_response import frequency, margins
from .._support import checks
from .._support.arrays import Array
from .._support.floating_point import tolerating_underflow


class FrequencyMethods(FractionalSystem):
    """The frequency-domain half of `FractionalStateSpace`."""

    def __call__(self, x: ArrayLike, squeeze: bool | None = None, warn_infinite: bool = True) -> complex | Array:
        """Return the exact transfer function at points z or s, shaped as python-control shapes it.

        Examples
        --------
        >>> print(cf.fss(-0.25, 1, alpha=0.5)(4 / 3).round(9))
        (1.090909091+0j)
        """
        return frequency.evaluate(self, x, squeeze, warn_infinite)

    def dcgain(self, warn_infinite: bool = False) -> float | Array:
        """Return the gain at z = 1 or s = 0, as a limit; it is ±inf where the system integrates.

        Examples
        --------
        >>> print(cf.fss(-0.25, 1, alpha=0.5).dcgain(), cf.fss(0, 1, alpha=0.5).dcgain())
        4.0 inf
        """
        gain = dc_gain(self._equations)
        if warn_infinite and np.isinf(gain).any():
            checks.warn("the DC gain is infinite", RuntimeWarning)
        return frequency.squeezed(self, gain, None)

    def bandwidth(self, dbdrop: float = -3) -> float:
        """Return the first frequency at which the gain is `dbdrop` decibels below the DC gain.

        It is inf if the gain never drops that far, and NaN if the DC gain is infinite.

        Examples
        --------
        >>> round(cf.from_tf("1/(s^0.5 + 1)").bandwidth(), 3)
        0.266
        """
        return margins.bandwidth(self, dbdrop)

    def frequency_response(
        self,
        omega: ArrayLike | None = None,
        squeeze: bool | None = None,
        *,
        omega_limits: ArrayLike | None = None,
        omega_num: int | None = None,
    ) -> ct.FrequencyResponseData:
        """Return the exact response, by default from the slow tail to the Nyquist frequency or the last corner.

        Examples
        --------
        >>> response = cf.fss(-0.05, 1, alpha=0.5).frequency_response()
        >>> print(response.omega[0].round(9), response.magnitude[0].round(1))
        1e-06 19.7
        """
        return frequency.frequency_response(self, frequency.frequencies(self, omega, omega_limits, omega_num), squeeze)

    def _plotted(self, omega: ArrayLike | None, keywords: dict[str, Any]) -> Array:
        """Take a plot's frequencies out of its keywords, by python-control's conventions."""
        limits = keywords.pop("omega_limits", None)
        if isinstance(omega, list | tuple) and len(omega) == 2 and limits is None:
            omega, limits = None, omega
        return frequency.frequencies(self, omega, limits, keywords.pop("omega_num", None))

    def bode_plot(self, omega: ArrayLike | None = None, *fmt: str, **kwargs: object) -> ct.ControlPlot:
        """Draw the exact response with `control.bode_plot`, whose arguments it takes.

        Examples
        --------
        >>> figure = cf.fss(-0.05, 1, alpha=0.5).bode_plot(dB=True)
        """
        response = self.frequency_response(self._plotted(omega, kwargs))
        if kwargs.get("display_margins") and self.issiso():
            gain, _, crossover, _ = margins.margin(self)
            if np.isfinite(gain) and not response.omega[0] < crossover < response.omega[-1]:
                checks.warn(f"the plot misses the gain margin of {gain:.4g} at {crossover:.4g} rad per time unit")
        return ct.bode_plot(response, None, *fmt, **kwargs)

    def nichols_plot(self, omega: ArrayLike | None = None, *fmt: str, **kwargs: object) -> ct.ControlPlot:
        """Draw the exact response with `control.nichols_plot`, whose arguments it takes.

        Examples
        --------
        >>> figure = cf.fss(-0.05, 1, alpha=0.5).nichols_plot()
        """
        return ct.nichols_plot(self.frequency_response(self._plotted(omega, kwargs)), None, *fmt, **kwargs)

    @tolerating_underflow
    def singular_values_plot(self, omega: ArrayLike | None = None, *fmt: str, **kwargs: object) -> ct.ControlPlot:
        """Draw the exact singular values with `control.singular_values_plot`, whose arguments it takes.

        Examples
        --------
        >>> figure = cf.paper.example_plant().singular_values_plot()
        """
        response = ct.singular_values_response(self, self._plotted(omega, kwargs))
        return ct.singular_values_plot(response, None, *fmt, **kwargs)

    def nyquist_response(self, omega: ArrayLike | None = None) -> ct.NyquistResponseData:
        """Return the Nyquist curve, with the exact number of clockwise encirclements of −1 as `count`.

        The default contour passes to the right of an integrator.

        Examples
        --------
        >>> cf.fss(0, 2, alpha=0.5).nyquist_response().count
        1
        """
        return frequency.nyquist_response(self, None if omega is None else frequency.frequencies(self, omega))

    def nyquist_plot(self, omega: ArrayLike | None = None, **kwargs: object) -> ct.ControlPlot:
        """Draw `nyquist_response` with `control.nyquist_plot`, whose arguments it takes.

        Examples
        --------
        >>> figure = cf.fss(0, 0.5, alpha=0.5).nyquist_plot()
        """
        chosen = omega is not None or kwargs.keys() & {"omega_limits", "omega_num"}
        return ct.nyquist_plot(self.nyquist_response(self._plotted(omega, kwargs) if chosen else None), **kwargs)

    def poles(self) -> NoReturn:
        """Refuse: memory is a branch cut, not a list of poles."""
        # python-control's default frequency grid passes over this exception type and no other.
        raise NotImplementedError(
            "a fractional system has no finite list of poles or zeros; use control_fractional.stability(sys) "
            "for its unstable poles, or sys.approximate() for a finite model"
        )

    zeros = poles
