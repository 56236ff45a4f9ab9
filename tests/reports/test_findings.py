"""Every number and name in a report's findings, against the tables of results."""

import html
import re
from decimal import Decimal

import numpy as np
import pytest

import misnash_pyomo as mn
from misnash_pyomo.reports.comparison_page import comparison_page
from misnash_pyomo.reports.market_page import market_page
from misnash_pyomo.reports.page import Headline, Points
from tests.cli.running import misnash

pytestmark = pytest.mark.filterwarnings("ignore::misnash_pyomo.MisnashWarning")

NUMBER = r"[+-]?\d[\d,]*(?:\.\d+)?(?:e[+-]\d+)?(?: million)?%?"
LONG = "of the Upper and Lower Valleys Joint Undertaking"


def random_market(seed):
    """Names have no digits. Every third market has ties, and some one firm or no congestion."""
    random = np.random.default_rng(seed)
    firms = [f"Firm{letter} {LONG}" for letter in "ABC"[: 1 if seed % 5 == 4 else 3]]
    nodes, hours = [f"Node{letter}" for letter in "PQR"], ["dawn", "noon", "dusk"]
    spread = 0.0 if seed % 3 == 0 else 1.0
    plants = {"firm": np.resize(firms, 6), "node": np.repeat(nodes[:2], 3), "emission": seed % 2}
    plants |= {"cost": np.repeat([10, 30], 3) + spread * random.uniform(0, 20, 6)}
    intercepts = {n: [90, 200, 120] + spread * random.uniform(0, 30, 3) for n in nodes[1:]}
    return mn.Market.from_tables(
        settings={"design": "pool", "currency": "EUR", "unit": "MW"},
        periods={"period": hours, "duration": [2, 1, 3]},
        nodes={"node": nodes, "intercept": [np.nan, 90, 90], "slope": [np.nan, 1, 1]},
        nodes_intercept={"period": hours} | intercepts,
        plants=plants | {"capacity": 30 + spread * random.uniform(0, 25, 6)},
        lines={
            "line": ["LineX", "LineY", "LineZ"], "from": ["NodeP", "NodeP", "NodeQ"],
            "to": ["NodeQ", "NodeR", "NodeR"], "reactance": 1,
            "limit": 900 if seed % 4 == 1 else [35, 45, 900],
        },
    )  # fmt: skip


class Reader:
    """Ticks off sentences. Each must hold just the numbers and names that are expected of it."""

    def __init__(self, page):
        parts = page.sections["Findings"]
        points = (part for part in parts if isinstance(part, Points))
        self.left = [f"{h.label}: {h.value}. {h.note}" for h in parts if isinstance(h, Headline)]
        self.left += [
            s
            for p in points
            if "trust" not in p.title
            for text in p.sentences
            for s in re.split(r"(?<=\.) (?=[A-Z])", text)
        ]

    def has(self, words):
        return any(words in sentence for sentence in self.left)

    def check(self, words, *values, names=()):
        sentence = next(sentence for sentence in self.left if words in sentence)
        self.left.remove(sentence)
        assert sorted(re.findall(r"(?:Firm|Node|Line)[A-Z]|dawn|noon|dusk", sentence)) == sorted(
            name.removesuffix(f" {LONG}") for name in names
        ), sentence
        written = re.findall(NUMBER, sentence)
        assert len(written) == len(values), sentence
        for text, value in zip(written, values, strict=True):
            scale = 1e6 if "million" in text else 0.01 if "%" in text else 1
            digits = Decimal(text.replace(",", "").removesuffix(" million").removesuffix("%"))
            last = min(10.0 ** digits.as_tuple().exponent, 0.1 if "%" in text else 1)
            assert abs(float(digits) * scale - value) <= 0.5001 * last * scale + 1e-6, sentence

    def moves(self, words, before, after, *, share=True, names=()):
        if np.isclose(before, after, rtol=1e-6, atol=1e-7):
            return self.check(f"{words} stays", after, names=names)
        verb = "rises" if after > before else "falls"
        size = [abs(after / before - 1)] * bool(share and before > 1e-7)
        return self.check(f"{words} {verb}", *size, before, after, names=names)


def top(values):
    return list(values.index[np.isclose(values, values.max(), rtol=1e-6)])


@pytest.mark.parametrize("seed", range(10))
def test_the_findings_of_a_market(seed):
    power = mn.market_power(market := random_market(seed), "builtin")
    ideal = mn.solve(market.with_columns({("firms", "conduct"): 0}), "builtin")
    found, hours = power.equilibrium, dict(zip(market.periods, market.durations, strict=True))
    tables = found.tables() | power.tables()
    tables = {
        n: t.assign(hours=t["period"].map(hours)) if "period" in t else t for n, t in tables.items()
    }
    read, nodes, firms = (
        Reader(market_page(power, "m", ())),
        tables["node_power"],
        tables["firm_power"],
    )

    sold, fair_sold = (nodes[sales] @ nodes["hours"] for sales in ("sales", "competitive_sales"))
    price = nodes.eval("price * sales * hours").sum() / sold
    fair = nodes.eval("competitive_price * competitive_sales * hours").sum() / fair_sold
    read.check("Average price:", price, fair)
    read.check("Lerner index", power.lerner)
    read.check("(HHI)", 10_000 * (firms["share"] ** 2).sum(), 10_000)
    read.check("Deadweight loss:", ideal.welfare - found.welfare)
    read.check(
        "average price rises", price / fair - 1, fair, price, 1 - sold / fair_sold, fair_sold, sold
    )
    buying = nodes.query("node != 'NodeP'")
    means = buying.eval("price * hours").groupby(buying["node"]).sum() / 6
    if not np.isclose(means.min(), means.max()):
        read.check("prices run from", means.min(), means.max(), names=means.index)
    if seed % 2:
        read.check("Emissions are", found.emissions, ideal.emissions)

    gains = firms.set_index("firm").eval("profit - competitive_profit")
    read.check("consumers lose", ideal.consumer_surplus - found.consumer_surplus, abs(gains.sum()))
    if len(gains) > 1:
        read.check(" most", gains.max(), names=top(gains))

    sentence = next(s for s in read.left if "highest price" in s)
    peak = next(r for r in buying.itertuples() if f"at {r.node} in period {r.period}" in sentence)
    read.check("highest price", buying["price"].max(), names=[peak.node, peak.period])
    assert peak.price == pytest.approx(buying["price"].max())
    read.check("would give", *[peak.competitive_price] * (not read.has("give the same")))
    flows = tables["flows"].assign(full=lambda t: t["flow"].abs() > t["limit"] - 1e-5)
    full = flows.query("full and period == @peak.period")["line"]
    read.check("full then", names=full)
    if read.has("puts that price"):
        parts = mn.explain(power).lines
        read.check(
            "puts that price",
            *(max((abs(v), k) for k, v in parts.items())[:1]),
            names=[max(parts, key=lambda k: abs(parts[k]))],
        )
    idle = tables["withheld"].query("period == @peak.period").groupby("firm")["withheld"].sum()
    idle = idle[idle > 1e-4].sort_values(ascending=False)
    read.check(" back capacity", *idle, names=idle.index)

    lines = (
        flows.assign(time=flows["full"] * flows["hours"] / 6)
        .groupby("line")[["congestion_rent", "time"]]
        .sum()
    )
    if len(lines := lines.query("time > 0")):
        read.check("Over the whole time", 3, len(lines))
        listed = re.findall(r"Line[A-Z]", next(s for s in read.left if "By the rent" in s))
        assert (np.diff(lines["congestion_rent"][listed]) <= 1e-6).all()
        read.check("By the rent", *lines.loc[listed].to_numpy().ravel(), names=lines.index)
    else:
        read.check("No line ever")
    supply = tables["residual_supply"]
    pivotal = (supply["pivotal"] * supply["hours"] / 6).groupby(supply["firm"]).sum()
    pivotal = pivotal[pivotal > 0].sort_values(ascending=False)
    read.check("pivotal", *pivotal, names=pivotal.index)
    assert read.left == []


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 7])
def test_the_findings_of_a_merger(seed):
    market = random_market(seed)
    *parties, outsider = market.firms
    found = mn.compare(market, merge=parties, divest=["plant1"], workers=1, solver="builtin")
    tables, read = found.tables(), Reader(comparison_page(found, "m", ()))
    cases = tables["cases"].set_index("case")
    base, merger = cases.loc["base"], cases.loc["merger"]
    read.check(
        "Change in average",
        merger["average_price_change"],
        merger["average_price"] / base["average_price"] - 1,
    )
    read.check("Change in consumer", merger["consumer_surplus_change"])
    read.check("Change in profits", merger["profits_change"])
    read.check("(HHI)", merger["hhi_change"], 10_000)
    before = tables["case_firms"].query("case == 'base'").set_index("firm")
    for name, case in cases.iloc[1:].iterrows():
        read.moves(
            f"With the {name}, the average price", base["average_price"], case["average_price"]
        )
        nodes = (
            tables["case_nodes"]
            .query("case == @name and sales > 0")
            .set_index("node")["price_change"]
        )
        if np.ptp(nodes) > 1e-4 * base["average_price"]:
            read.check("changes most", nodes[nodes.abs().idxmax()], names=top(nodes.abs()))
        if not np.isclose(base["emissions"], case["emissions"], rtol=1e-6):
            read.moves("emissions", base["emissions"], case["emissions"])
        changes = case[["consumer_surplus_change", "profits_change"]]
        read.check(f"With the {name}, consumers", *changes[changes != 0].abs())
        read.check("Welfare", case["welfare_change"])
        firms = tables["case_firms"].query("case == @name").set_index("firm")
        joint = firms["profit"][" + ".join(parties)]
        read.moves(LONG, before["profit"][parties].sum(), joint, names=parties)
        gains = firms["profit_change"].drop("buyer", errors="ignore")
        if gains.max() > 0:
            is_outside = top(gains) == [outsider]
            words = f"{LONG}{', outside the merger,' * is_outside} gains most"
            read.check(words, gains.max(), names=[outsider] if is_outside else parties)
        read.moves(f"With the {name}, the HHI", base["hhi"], case["hhi"], share=False)
        read.moves("less than the price,", before["withheld"].sum(), firms["withheld"].sum())
    shares = before["share"][parties]
    read.check("guidelines", shares.sum(), 20_000 * shares.prod())
    rise, left = cases["average_price_change"].iloc[1:]
    if rise > 0:
        read.check("divestiture removes", *[1 - left / rise] * bool(0 < left < rise))
    assert read.left == []


def text_of(path):
    page = path.read_text(encoding="utf-8")
    return html.unescape(page[page.index("<body>") : page.index("<footer>")])


def test_units_time_and_warnings_reach_the_report(root, tmp_path):
    mn.write_market(mn.read_market(root / "models/power-day"), folder := tmp_path / "day")
    plants = (folder / "plants.csv").read_text()
    plants = plants.replace("cost", "Cost (EUR/MWh)", 1).replace("capacity", "Capacity (MW)", 1)
    (folder / "plants.csv").write_text(plants)
    (folder / "plant-notes.csv").write_text("a,b\n1,2\n")
    (folder / "import_warnings.csv").write_text("warning\nStart-up costs are left out.\n")
    misnash("solve", folder, "--report", tmp_path / "day.html")
    text = text_of(tmp_path / "day.html")
    for expected in (
        "Totals cover 24 hours", "66.23 EUR/MWh", "in period 2031-06-18 19:00",
        "No line is full then", "Riverside (52.7 MW) then holds back", "plant-notes.csv",
        "On import: Start-up costs",
    ):  # fmt: skip
        assert expected in text
    assert not re.search(r"Fringe[^<]*pivotal", text)


def test_gas_has_its_investment_and_its_own_words(root, tmp_path):
    power = mn.market_power(mn.read_market(root / "models/gas-seasons"))
    mn.write_report(power, tmp_path / "gas.html")
    text, built = text_of(tmp_path / "gas.html"), power.equilibrium.tables()["investment"]
    assert f"New capacity costs {built['cost'].sum():,.0f}" in text
    assert "before investment" in text and "generat" not in text.lower()


def test_a_sweep_opens_on_a_change_and_says_whose_contracts(root):
    market = mn.read_market(root / "models/three-towns")
    sweep = {"contract_cover": [0, 0.5]}
    page = comparison_page(mn.compare(market, sweep=sweep, workers=1), "m", ())
    assert page.first_case == "50% sold forward"
    assert Reader(page).has("As the share of output sold forward goes from 0% to 50%")
    page = comparison_page(
        mn.compare(market, divest=market.plants[0], sweep=sweep, workers=1), "m", ()
    )
    assumed = " ".join(page.sections["Assumptions"][0].sentences)
    assert (
        "for the buyer of divested plants too" in assumed and "stay with the sellers" not in assumed
    )


def test_a_calibration_and_a_study_of_it_have_the_back_test(root, tmp_path):
    market, prices = root / "models/power-week", root / "models/power-week-observed/prices.csv"
    misnash(
        "calibrate", market, prices, "--fit", "contract_cover", "--hold-out", "0.3", "--to",
        "2031-03-04", "--out", tmp_path / "fit", "--report", tmp_path / "fit.html",
    )  # fmt: skip
    study = mn.compare(tmp_path / "fit", sweep={"plants.cost": ["90%"]}, workers=1)
    mn.write_report(study, tmp_path / "study.html")
    errors = np.genfromtxt(
        tmp_path / "fit/backtest.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    error = errors[errors["sample"] == "outside"]["mean_absolute_error"][0]
    for name in "fit.html", "study.html":
        assert f"fitted market misses the observed prices by {error:.2f}" in text_of(
            tmp_path / name
        )
    assert "95% range for that change" in text_of(tmp_path / "study.html")


@pytest.mark.parametrize(
    ("sample", "words"), [("lake-years", "Over the scenarios"), ("two-zones", "for redispatch")]
)
def test_scenarios_and_zones_have_their_findings_and_charts(root, tmp_path, sample, words):
    misnash("solve", root / "models" / sample, "--out", tmp_path, "--report", tmp_path / "r.html")
    assert words in text_of(tmp_path / "r.html")
    assert ("range of the scenarios" in (tmp_path / "r.html").read_text("utf-8")) == (
        sample == "lake-years"
    )
