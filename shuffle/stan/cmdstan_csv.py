"""Draws in CmdStan's layout: dotted names, the first index fastest, and the chains one after another."""

from __future__ import annotations

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from shuffle.files import write_whole

if TYPE_CHECKING:
    from shuffle.running import Result


def write_cmdstan_csv(result: Result, path: Path) -> None:
    chains, draws = result.statistics["lp__"].shape
    header = ["lp__", "chain__"]
    columns = [result.statistics["lp__"].reshape(-1, 1), np.repeat(np.arange(1, chains + 1), draws)[:, None]]
    for name, array in result.draws.items():
        header += [".".join([name, *(str(i + 1) for i in at[::-1])]) for at in np.ndindex(array.shape[:1:-1])]
        columns.append(array.reshape(chains * draws, *array.shape[2:]).T.reshape(-1, chains * draws).T)
    text = io.StringIO()
    text.write("# shuffle_draws_version = 1\n")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([cell for block in columns for cell in block[row].tolist()] for row in range(chains * draws))
    write_whole(path, text.getvalue())
