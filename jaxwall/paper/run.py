"""The whole reproduction, into one folder."""

import csv
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ..plots.style import save
from . import claims, figures, results
from .claims import Claim

Found = TypeVar("Found")

STEPS = 8


class Reproduction(NamedTuple):
    files: list[Path]
    claims: list[Claim]


def reproduce(folder: Path, on_step: Callable[[], object] = lambda: None) -> Reproduction:
    folder.mkdir(parents=True, exist_ok=True)
    walls = results.cases()

    def step(function: Callable[..., Found], *arguments: object) -> Found:
        result = function(*arguments)
        on_step()
        return result

    def curves() -> tuple[results.Comparison, results.Table1]:
        return step(results.both_methods, walls["iii"]), step(results.table_1)

    # Compiling is most of the work, and the maps and the curves need different programs.
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(curves)
        delta_r = step(results.delta_r_map)
        fluxes = {case: step(results.flux_map, walls[case]) for case in ("i", "ii")}
        methods, table = pending.result()

    found = step(list, claims.kink_claims(table, fluxes["i"]))
    found += step(list, claims.case_ii_claims(walls["ii"], *fluxes.values()))
    found += claims.case_iii_claims(walls["iii"], methods)

    pictures = {f"figure{n}": figure for n, figure in enumerate(figures.flux_figures(fluxes), 1)}
    pictures["figure3"] = figures.methods_figure(methods)
    pictures["delta_r"] = figures.delta_r_figure(delta_r)
    pictures["profiles"] = figures.profiles_figure(walls)
    files = [folder / f"{name}.png" for name in pictures]
    for figure, path in zip(pictures.values(), files, strict=True):
        save(figure, path)
    files.append(_write_table_1(folder / "table1.csv", table))
    files.append(_write_csv(folder / "claims.csv", Claim._fields, found))
    on_step()
    return Reproduction(files, found)


def _write_table_1(path: Path, table: results.Table1) -> Path:
    names = ("r_lr", "t_ll_plus_t_lr", "unitarity")
    header = ["y", *(name + source for name in names for source in ("", "_paper"))]
    values = np.stack([table.ours, table.published], axis=-1).reshape(len(table.y), -1)
    rows = ([f"{y:g}", *(f"{x:.9f}" for x in row)] for y, row in zip(table.y, values, strict=True))
    return _write_csv(path, header, rows)


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence]) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
    return path
