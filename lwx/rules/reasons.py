"""Why a stop has a second candidate, in the words that lwx's own rules share."""

MAY_BE_SIGNAL = (
    "the data cannot tell signal from noise. If what is fitted later is noise, k = {k} is "
    "right, and if it is signal, k = {other}"
)
MAY_BE_NOISE = (
    "the data cannot tell signal from noise. If all that was fitted is signal, k = {k} is "
    "right, and if the last part is noise, k = {other}"
)
