"""A DataFrame as a Markdown table. Round it first; NaN is left blank."""

import pandas as pd


def cell(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(cell, value))
    if pd.isna(value):
        return ""
    return f"{value + 0:.7g}" if isinstance(value, float) else str(value).replace("|", r"\|")


def markdown(table: pd.DataFrame) -> str:
    keys = table.index.to_frame().astype(object)
    rows = [
        [*table.index.names, *table.columns],
        ["---"] * table.index.nlevels + ["---:"] * table.shape[1],
        *([*key, *row] for key, row in zip(keys.to_numpy(), table.to_numpy(object), strict=True)),
    ]
    return "".join(f"| {' | '.join(map(cell, row))} |\n" for row in rows)
