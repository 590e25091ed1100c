"""A solution as text for a terminal, and as a table for a notebook."""

from html import escape

import numpy as np

from lwx.solving.result import Result
from lwx.solving.verdict import STATUSES

_HEADS = ("rule", "k", "residual", "status")
_POOR_STOP = "an error over twice the least on this path"


def as_text(result: Result) -> str:
    rows = [_HEADS, *_choices(result)]
    widths = [max(len(row[0]) for row in rows), max(7, *(len(row[1]) for row in rows))]
    table = [
        f"{rule:<{widths[0]}}  {k:>{widths[1]}}  {residual:>10}  {status}"
        for rule, k, residual, status in rows
    ]
    return "\n".join([*_facts(result), "", *table])


def as_html(result: Result) -> str:
    title, *facts = map(escape, _facts(result))
    head = _html_row("th", _HEADS)
    body = "".join(_html_row("td", row, row[0] == result.rule) for row in _choices(result))
    # The classes keep a notebook from reading dollar signs in a name as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}</b><br>{"<br>".join(facts)}</p>'
        f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>"
    )


def risk_text(risk: float) -> str:
    return "risk under 1%" if risk < 0.01 else f"risk {risk:.0%}"


def _html_row(tag: str, texts: tuple[str, ...], is_bold: bool = False) -> str:
    """Words stand to the left and numbers to the right, whatever the notebook's own style."""
    cells = []
    for text, side in zip(texts, ("left", "right", "right", "left"), strict=True):
        content = f"<b>{escape(text)}</b>" if is_bold else escape(text)
        cells.append(f'<{tag} style="text-align: {side}; padding: 0.2em 0.6em">{content}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"


def _facts(result: Result) -> list[str]:
    run, residual = result.run, result.residual
    wholes = {"the data": run.data_norm, "that at the start": run.curves.residual[0]}
    shares = ", ".join(f"{100 * residual / n:.3g}% of {what}" for what, n in wholes.items() if n)
    stop = "the iterate" if result.rule == "given" else f"{result.rule} stops"
    return [
        f"{run.plan.problem.name}: {stop} at k = {result.k}",
        f"status {result.status}"
        + (f": {result.verdict.meaning}" if result.verdict.meaning else ""),
        *([] if np.isnan(result.risk) else [f"{risk_text(result.risk)} of {_POOR_STOP}"]),
        f"residual {residual:.4g}"
        + (f" ({shares})" if shares else "")
        + ("" if np.isnan(result.chi2) else f", chi2 {result.chi2:.3g}"),
        f"omega {result.omega:.4g}, kmax {run.kmax}, method {result.method}",
    ]


def _choices(result: Result) -> list[tuple[str, str, str, str]]:
    return [
        (
            str(rule),
            f"{row.k_stop:.0f}",
            f"{row.residual:.4g}",
            STATUSES[int(row.status)],
        )
        for rule, row in result.choices.to_dataframe().iterrows()
    ]
