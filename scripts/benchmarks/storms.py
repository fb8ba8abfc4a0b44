"""A posterior of SWMM: whether the draws follow a ridge, and the band holds a storm that is not fitted.

It is examples/swmm/storms.toml with the surface's roughness set free. SWMM uses the roughness only in a ratio
with the width, so the data give that ratio and no more. A posterior must then fill the ridge as the prior
does, which gives the width's quantiles a closed form to be compared with.
"""

import argparse
import runpy
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
from tabulate import tabulate

import ppso_mpi

EXAMPLES = Path(__file__).parents[2] / "examples"
QUANTILES = (0.025, 0.5, 0.975)
TRUE_ROUGHNESS = 0.015
ROUGHNESS = (0.008, 0.03)
RIDGE = f'roughness = {list(ROUGHNESS)}\n\n[derived]\ngrass = "10 * roughness"\n\n[program]'


def free_the_roughness(folder: Path) -> None:
    deck = folder / "estate.inp.template"
    deck.write_text(deck.read_text().replace("0.015     0.15", "{roughness} {grass}"))
    config = folder / "storms.toml"
    config.write_text(config.read_text().replace("[program]", RIDGE))


def widths_on_ridge(ratio: float) -> np.ndarray:
    """Return the width's quantiles. With uniform priors, the density along the ridge grows as the width."""
    low, high = ROUGHNESS
    return ratio * np.sqrt(low**2 + np.array(QUANTILES) * (high**2 - low**2))


def true_flows(folder: Path, storm: str) -> np.ndarray:
    """Return the flows, with no noise, from which a storm's measurements were made."""
    maker = runpy.run_path(str(EXAMPLES / "make_data.py"))
    case = tomllib.loads((folder / "storms.toml").read_text())["cases"][storm]
    deck = (EXAMPLES / "swmm/estate.inp.template").read_text().format(**maker["ESTATE"], **case, case=storm)
    return np.array(list(maker["metered_flows"](deck, (folder / case["rain"]).read_text()).values())[1::2])


def row_of(folder: Path, seed: int, budget: int, ranks: int) -> list[object]:
    flags = ["--max-evals", budget, "--seed", seed, "--swarms", 16, "--force", "--quiet"]
    command = ["mpirun", "-n", ranks, sys.executable, "-m", "ppso_mpi", "sample", "storms.toml", *flags]
    subprocess.run([str(word) for word in command], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    posterior = ppso_mpi.load(folder / "storms-sample.h5")
    widths = posterior.draws["width"]
    ratios = widths / posterior.draws["roughness"]
    band = posterior.bands["october"]
    truth = true_flows(folder, "october")
    is_measured_in = (band["low_with_error"] <= band["measured"]) & (
        band["measured"] <= band["high_with_error"]
    )
    return [
        *(seed, posterior.nfev, posterior.converged),
        " ".join(f"{width:.0f}" for width in np.quantile(widths, QUANTILES)),
        " ".join(f"{width:.0f}" for width in widths_on_ridge(np.median(ratios))),
        "{:,.0f} to {:,.0f}".format(*np.quantile(ratios, QUANTILES[::2])),
        f"{is_measured_in.mean():.0%}",
        f"{((band['low'] <= truth) & (truth <= band['high'])).mean():.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--budget", type=int, default=640, help="evaluations, of three storms each")
    parser.add_argument("--ranks", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(EXAMPLES / "swmm", Path(scratch, "swmm")))
        free_the_roughness(folder)
        rows = [row_of(folder, seed, options.budget, options.ranks) for seed in range(1, options.seeds + 1)]
    true_ratio = runpy.run_path(str(EXAMPLES / "make_data.py"))["ESTATE"]["width"] / TRUE_ROUGHNESS
    headers = (
        *("seed", "evaluations", "converged", "width: 2.5%, 50%, 97.5%", "on a thin ridge"),
        *(f"width / roughness (true: {true_ratio:,.0f})", "October's gauge in band", "its true flow in band"),
    )
    print(tabulate(rows, headers, "github"))


if __name__ == "__main__":
    main()
