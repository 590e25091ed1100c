"""How each rule performs, with its uncertainty over the noise."""
