"""Any text as LaTeX that compiles with no package, in pdfLaTeX as in XeLaTeX and LuaLaTeX."""

import re
import unicodedata

# For a character that pdfLaTeX lacks: it prints the code point, and newer engines the character.
FALLBACK = r"\providecommand{\lwxchar}[2]{\ifdefined\Umathchar#1\else[U+#2]\fi}%"


def _commands(signs: str, names: str, form: str) -> dict[str, str]:
    return {sign: form % name for sign, name in zip(signs, names.split(), strict=True)}


_IN_T1 = r"{\fontencoding{T1}\selectfont\%s}"  # the default encoding lacks these
_SIGNS = (
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[*`"}  # these could join what stands before them
    | _commands("\\^~<>|", "backslash asciicircum asciitilde less greater bar", r"\text%s{}")
    | _commands("\u2013\u2014¡¿•", "endash emdash exclamdown questiondown bullet", r"\text%s{}")
    | _commands("\u2018\u2019“”", "quoteleft quoteright quotedblleft quotedblright", r"\text%s{}")
    | _commands("€£‰", "euro sterling perthousand", r"\text%s{}")
    | _commands("ßæÆœŒøØłŁ\u0131§…", "ss ae AE oe OE o O l L i S dots", r"{\%s}")
    | _commands("þÞðÐđĐ«»„", "th TH dh DH dj DJ guillemotleft guillemotright quotedblbase", _IN_T1)
    | _commands(
        "±\u00d7÷·≤≥≈≠≡\u223c∝", "pm times div cdot leq geq approx neq equiv sim propto", r"$\%s$"
    )
    | _commands("∞∂∇∑∫√∈→←", "infty partial nabla sum int surd in to gets", r"$\%s$")
    | _commands(
        "\u2113‖⟨⟩∆ςϑϕϵ", "ell Vert langle rangle Delta varsigma vartheta phi epsilon", r"$\%s$"
    )
    | _commands(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "
        "tau upsilon varphi chi psi omega "
        "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
        r"$\%s$",
    )
    | dict(zip("οΑΒΕΖΗΙΚΜΝΟΡΤΧ", "oABEZHIKMNOPTX", strict=True))  # noqa: RUF001 (Greek, to Latin)
    | {"°": r"$^\circ$", "\u2212": "$-$", "\u2032": "$'$", "\u2044": "/", '"': r"\texttt{\char34}"}
)
_ACCENTS = {"\u0328": _IN_T1 % "k{%s}"} | _commands(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
    "` ' ^ ~ = u . \" r H v d textcommabelow c",
    r"\%s{%%s}",
)
# The accents of text go beside, not above, what is no plain letter.
_ACCENTS_OVER_ANYTHING = _commands(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c",
    "grave acute hat tilde bar breve dot ddot check",
    r"$\%s{\mbox{%%s}}$",
)
_VARIANTS = {
    "<super>": r"\textsuperscript{%s}",
    "<sub>": r"\textsubscript{%s}",
    "<fraction>": "~%s",  # apart from a whole number before it
}


def escaped(text: str) -> str:
    """The text on one line, in which nothing acts as a command."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    latex = "".join(_known(sign) or _fallback(sign) for sign in text)
    return re.sub(r"-(?=-)", "-{}", latex)


def _known(sign: str) -> str | None:
    """A character, from its parts if Unicode has it as a variant or as a letter with an accent."""
    if sign in _SIGNS or " " <= sign <= "~":
        return _SIGNS.get(sign, sign)
    codes = unicodedata.decomposition(sign).split()
    form = _VARIANTS.get(codes[0], "%s") if codes else "%s"
    parts = [chr(int(code, 16)) for code in codes if not code.startswith("<")]
    if len(parts) == 2 and parts[1] in _ACCENTS:
        accents = _ACCENTS if parts[0].isascii() else _ACCENTS | _ACCENTS_OVER_ANYTHING
        form = accents[parts.pop()]
    known = [latex for part in parts if (latex := _known(part))]
    return form % "".join(known) if parts and len(known) == len(parts) else None


def _fallback(sign: str) -> str:
    return rf"\lwxchar{{{sign if sign.isprintable() else '?'}}}{{{ord(sign):04X}}}"
