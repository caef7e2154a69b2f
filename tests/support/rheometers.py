"""Steps of a rheometer's test with known answers, and files of them in the instruments' layouts."""

import io
from typing import NamedTuple

import numpy as np
import openpyxl
import xlwt

FLOW = ("up", "down", "stress ramp", "staircase")
# Each other kind, with a word of the sentence that must name it
OTHER = {
    "oscillation": "oscillation", "creep": "creep", "hold": "hold", "start-up": "hold",
    "heating": "temperature ramp",
}  # fmt: skip


class Step(NamedTuple):
    name: str
    kind: str
    columns: dict  # In SI, by the keys of the layouts below


def make_step(name, kind, seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(6, 30))
    yield_stress, consistency, index = rng.uniform((1, 0.5, 0.3), (30, 5, 0.9))

    def noise(size):
        return 1 + size * rng.standard_normal(count)

    def law(rates):
        return yield_stress + consistency * rates**index

    spacing = np.geomspace if rng.random() < 0.7 else np.linspace
    ramp = spacing(rng.uniform(0.05, 2), rng.uniform(100, 1000), count)
    if kind == "staircase":
        ramp, count = np.repeat(ramp[:: count // 5], 4), 4 * len(ramp[:: count // 5])
    time, held = np.arange(1.0, count + 1), rng.uniform(1, 500) * noise(2e-4)
    own = {"time": time, "temperature": 20 * noise(1e-3)}
    if kind in FLOW:
        rates = ramp[::-1] if kind == "down" else ramp
        rates = rates * noise(0.005 if kind == "stress ramp" else 1e-4)
        own |= {"rate": rates, "stress": law(rates) * noise(0 if kind == "stress ramp" else 0.005)}
    elif kind == "oscillation":  # Instruments also give the amplitudes of the rate and the stress.
        own |= {
            "frequency": ramp,
            "storage": 100 + ramp,
            "rate": ramp / 99,
            "stress": 1 + ramp / 99,
        }
    elif kind == "creep":
        own |= {"rate": 5 * time ** rng.choice([-0.7, 0.5]), "stress": yield_stress * noise(1e-4)}
    elif kind == "heating":
        own |= {"rate": held, "stress": 50 / time**0.3, "temperature": 20 + 2 * time}
    else:
        rates = held * (1 - 0.1**time if kind == "start-up" else 1)
        own |= {"rate": rates, "stress": law(rates) * (1 + 0.5 / time)}
    return Step(name, kind, own | {"viscosity": own["stress"] / own["rate"]})


def _rows(step, keys, sizes=None):
    sizes, blank = sizes or {}, [""] * len(step.columns["time"])
    columns = [step.columns[k] / sizes.get(k, 1) if k in step.columns else blank for k in keys]
    return [
        [cell if cell == "" else float(cell) for cell in row] for row in zip(*columns, strict=True)
    ]


def _own(step, names):
    keys = [key for key in names if key in step.columns]
    return keys, [names[key] for key in keys]


def trios(steps):
    names = {
        "storage": ("Storage modulus", "Pa"), "frequency": ("Angular frequency", "rad/s"),
        "stress": ("Stress (step)", "Pa"), "rate": ("Shear rate", "1/s"),
        "viscosity": ("Viscosity", "Pa.s"), "time": ("Step time", "s"),
        "temperature": ("Temperature", "°C"),
    }  # fmt: skip
    rows = [["Filename", "demo"], ["Sample name", "paste"], ["Gap", 1000.0, 2.0]]
    for step in steps:
        keys, heads = _own(step, names)
        rows += [
            [],
            ["[step]"],
            [step.name],
            *map(list, zip(*heads, strict=True)),
            *_rows(step, keys),
        ]
    return rows


def rheocompass(steps):
    names = {
        "time": ("Zeit", "[s]"), "frequency": ("Kreisfrequenz", "[rad/s]"),
        "storage": ("Speichermodul", "[Pa]"), "rate": ("Scherrate", "[1/s]"),
        "stress": ("Schubspannung", "[Pa]"), "viscosity": ("Viskosität", "[mPa·s]"),
        "temperature": ("Temperatur", "[°C]"),
    }  # fmt: skip
    rows = [["Projekt:", "Paste"]]
    for step in steps:
        keys, heads = _own(step, names)
        data = _rows(step, keys, {"viscosity": 1e-3})
        rows += [
            [], ["Versuch:", step.name], [], ["Ergebnis:", "Kurve 1"], [],
            ["Abschnitt und Messpunkte:", 1, len(data)],
            ["Abschnittsdaten:", "Messpunkt", *(name for name, _ in heads), "Status"], [],
            ["", "", *(unit for _, unit in heads)],
            *(["", at, *row, "Dy_auto"] for at, row in enumerate(data, 1)),
        ]  # fmt: skip
    return rows


def kinexus(steps):
    names = {
        "time": "Time (action)(s)", "temperature": "Temperature(°C)", "stress": "Shear stress(Pa)",
        "rate": "Shear rate(s-¹)", "viscosity": "Shear viscosity(Pa s)",
        "frequency": "Frequency(Hz)", "storage": "Shear modulus (elastic component)(Pa)",
    }  # fmt: skip
    data = [["paste 2 wt 20 C", step.name, *row] for step in steps for row in _rows(step, names)]
    return [["Sample Description", "Action Name", *names.values()], *data]


def haake(steps):
    names = {
        "rate": "GP in 1/s", "stress": "Tau in Pa", "viscosity": "Eta in mPas",
        "storage": "G' in Pa", "frequency": "f in Hz", "temperature": "T in °C",
        "time": "t_seg in s",
    }  # fmt: skip
    rows = [["Company / Operator: - / -"], [], ["", *names.values()]]
    for segment, step in enumerate(steps, 1):
        data = _rows(step, names, {"viscosity": 1e-3})
        rows += [[f"{segment}|{at}", *row] for at, row in enumerate(data, 1)]
    return rows


def ofite(steps):
    names = {
        "rate": "S. Rate", "stress": "S. Stress", "viscosity": "Viscosity", "temperature": "Temp",
        "storage": "G'",
    }  # fmt: skip
    rows = [["Shear Stress Unit: Dyne/cm^2"], ["Rate Unit: 1/s"]]
    for step in steps:
        keys, heads = _own(step, names)
        data = _rows(step, keys, {"stress": 0.1, "viscosity": 1e-3})
        rows += [[], [f"Experiment: {step.name}"], [], ["Sweep Data:"], ["E.T.", *heads, "RPM"]]
        rows += [["00:01:30", *row, 1.18 * row[0]] for row in data]
    return rows


LAYOUTS = {layout.__name__: layout for layout in (trios, rheocompass, kinexus, haake, ofite)}


def text(rows, separator="\t", comma=False):
    def cell(value):
        return (
            value if isinstance(value, str) else f"{value:.7g}".replace(".", "," if comma else ".")
        )

    return "\n".join(separator.join(map(cell, row)) for row in rows) + "\n"


def workbook(kind, sheets):
    book, buffer = openpyxl.Workbook() if kind == "xlsx" else xlwt.Workbook(), io.BytesIO()
    for name, table in sheets.items():
        sheet = book.create_sheet(name) if kind == "xlsx" else book.add_sheet(name)
        for i, j, value in ((i, j, v) for i, row in enumerate(table) for j, v in enumerate(row)):
            sheet.cell(i + 2, j + 2, value) if kind == "xlsx" else sheet.write(i + 1, j + 1, value)
    book.save(buffer)
    return buffer.getvalue()
