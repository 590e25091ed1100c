"""The built-in methods by name. The command's help and `Problem` need no more of them."""

# name: the module of lwx.methods that defines it as METHOD
BUILT_IN = {
    "landweber": "landweber",
    "nesterov": "nesterov",
    "lm": "levenberg_marquardt",
    "krylov": "krylov",
    "tikhonov": "tikhonov",
}
CHOICES = f"{', '.join(BUILT_IN)}, or your generator as file.py:name"
