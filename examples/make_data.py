"""Writes the synthetic measurements of the runoff, ngspice and SWMM examples, from known parameters."""

import datetime as dt
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CATCHMENT = {"capacity": 180, "shape": 2.2, "quick_share": 0.55, "quick_days": 2.5, "slow_days": 45}
FILTER = {"r1": 2200, "c1": 47e-9, "c2": 6.8e-9}
SEWER = {"paved": 31, "width": 560, "puddles": 1.7, "conductivity": 3.2, "roughness": 0.017, "sewage": 17}
ESTATE = {"paved": 38, "width": 420, "puddles": 1.5, "conductivity": 4.5}
# Millimetres in each 10 minutes, from half an hour after the start.
STORMS = {
    "may": [0.3, 0.6, 1.2, 1.5, 0.9, 0.4, 0.2, 0.5, 0.8, 0.3],
    "july": [0.8, 3.5, 8.2, 6.4, 2.9, 1.1, 0.4],
    "october": [0.5, 1.4, 2.8, 4.6, 3.1, 1.2, 0.6, 2.2, 5.3, 2.4, 0.7],
}


def runoff(folder: Path, chance: np.random.Generator) -> None:
    """The gauge file is written as a spreadsheet in much of Europe would save it."""
    days = [dt.date(2021, 1, 1) + dt.timedelta(days=k) for k in range(730)]
    season = np.cos(2 * np.pi * np.arange(len(days)) / 365)
    rain = (chance.random(len(days)) < 0.4 + 0.1 * season) * chance.gamma(0.8, 9, len(days))
    weather = (f"{day},{wet:.1f},{2 - 1.6 * cold:.1f}\n" for day, wet, cold in zip(days, rain, season))
    (folder / "weather.csv").write_text("date,rain,evaporation\n" + "".join(weather))
    with tempfile.TemporaryDirectory() as scratch:
        parameters, output = Path(scratch, "catchment.par"), Path(scratch, "flow.out")
        parameters.write_text((folder / "catchment.par.template").read_text().format(**CATCHMENT))
        subprocess.run(
            [sys.executable, folder / "catchment.py", parameters, folder / "weather.csv", output], check=True
        )
        flows = np.loadtxt(output, skiprows=3, usecols=1) * chance.lognormal(0, 0.08, len(days))
    texts = [f"{flow:.3f}".replace(".", ",") for flow in flows]
    texts[400:415] = ["-9999"] * 15
    rows = "".join(f"{day:%d.%m.%Y};{text}\n" for day, text in zip(days, texts))
    (folder / "gauge.csv").write_text(f"Synthetic river gauge;\nDate;Flow\n;m3/s\n{rows}")


def gains(folder: Path, chance: np.random.Generator) -> None:
    """From the circuit's impedances, not from ngspice."""
    frequencies = np.outer((10, 100, 1000, 10_000), (1.2, 1.8, 2.7, 3.9, 5.6, 8.2)).ravel()
    s = 2j * np.pi * frequencies
    load = 1 / (1 / 47e3 + s * FILTER["c2"])
    middle = 1 / (1 / (10e3 + load) + s * FILTER["c1"])
    mid = middle / (FILTER["r1"] + middle)
    table = abs(np.column_stack((mid, mid * load / (10e3 + load)))) * chance.normal(1, 0.01, (len(s), 2))
    rows = "".join(
        f"{hertz:g},{first:.4g},{second:.4g}\n" for hertz, (first, second) in zip(frequencies, table)
    )
    (folder / "gains.csv").write_text(f"# Synthetic: see ../make_data.py\nFrequency (Hz),Mid,Out\n{rows}")


def sewer_flows(folder: Path) -> dict[dt.datetime, float]:
    """What SWMM reports at the meter for the true parameters."""
    return metered_flows((folder / "sewer.inp.template").read_text().format(**SEWER))


def metered_flows(deck_text: str, rain: str = "") -> dict[dt.datetime, float]:
    """What SWMM reports for the link Meter of a deck, which may read its `rain` from rain.dat."""
    with tempfile.TemporaryDirectory() as scratch:
        deck, report = Path(scratch, "sewer.inp"), Path(scratch, "sewer.rpt")
        deck.write_text(deck_text)
        Path(scratch, "rain.dat").write_text(rain)
        code = "import sys; from swmm.toolkit import solver; solver.swmm_run(*sys.argv[1:], '')"
        subprocess.run(
            [sys.executable, "-c", code, deck, report], check=True, stdout=subprocess.DEVNULL, cwd=scratch
        )
        at_meter = report.read_text().partition("<<< Link Meter >>>")[2].partition("<<<")[0]
        rows = re.findall(r"^ *(\d\d/\d\d/\d{4}) +(\S+) +(\S+)", at_meter, re.MULTILINE)
    return {
        dt.datetime.strptime(f"{day} {time}", "%m/%d/%Y %H:%M:%S"): float(flow) for day, time, flow in rows
    }


def meter(folder: Path, chance: np.random.Generator) -> None:
    """The meter logs every four minutes, with an error of 4%."""
    flows = list(sewer_flows(folder).items())[1::2]
    rows = "".join(f"{time:%Y-%m-%d %H:%M},{flow * chance.lognormal(0, 0.04):.1f}\n" for time, flow in flows)
    (folder / "meter.csv").write_text(f"# Synthetic: see ../make_data.py\nTime,Flow (l/s)\n{rows}")


def storms(folder: Path, chance: np.random.Generator) -> None:
    """Each storm's rain, and a gauge that logs every four minutes with an error of 5 l/s."""
    cases = tomllib.loads((folder / "storms.toml").read_text())["cases"]
    for name, constants in cases.items():
        minutes = range(30, 240, 10)
        rain = "".join(f"{at // 60}:{at % 60:02} {depth}\n" for at, depth in zip(minutes, STORMS[name]))
        rain = f";Synthetic: millimetres in 10 minutes\n{rain}"
        (folder / constants["rain"]).write_text(rain)
        deck = (folder / "estate.inp.template").read_text().format(**ESTATE, **constants, case=name)
        flows = list(metered_flows(deck, rain).items())[1::2]
        rows = "".join(f"{time:%Y-%m-%d %H:%M},{flow + chance.normal(0, 5):.1f}\n" for time, flow in flows)
        (folder / f"gauge-{name}.csv").write_text(
            f"# Synthetic: see ../make_data.py\nTime,Flow (l/s)\n{rows}"
        )


if __name__ == "__main__":
    runoff(HERE / "runoff", np.random.default_rng(1))
    gains(HERE / "ngspice", np.random.default_rng(2))
    meter(HERE / "swmm", np.random.default_rng(3))
    storms(HERE / "swmm", np.random.default_rng(4))
