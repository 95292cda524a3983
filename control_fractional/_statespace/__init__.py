"""`FractionalStateSpace`, which offers the layers below as methods; its algebra and its factories."""
