import os
import shutil
import socket
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal
import torch
import wfdb
from hypothesis import settings
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

from dfbank import catalogue
from dfbank.cli.main import main
from dfbank.data import synthetic_ecg, synthetic_noise
from dfbank.data.databases import qt
from dfbank.data.databases.split import VALIDATION_RECORDS, record_lists
from dfbank.nn import architectures, registry
from dfbank.nn.networks.gate import UncertaintyGate
from dfbank.nn.networks.pilot import PilotDenoiser
from dfbank.nn.networks.stage import Estimate
from dfbank.transforms.sliding import sliding_max, sliding_mean

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

REAL_DATA = os.environ.get("DFBANK_DATA")
# A test is slow if it is marked so, takes one of these fixtures, or has one of these in its id.
SLOW_FIXTURES = {"real_data", "browser"}
SLOW_TESTS = (
    "batch/test_flat_folder.py",
    "cli/test_ablate.py",
    "nn/test_export.py",
    "training/test_ablation.py",
    "training/test_launcher.py",
    "training/test_recipe.py",
    "::test_a_kill",
    "::test_two_local_workers",
    "::test_examples_run",
    "::test_under_the_compiler",
    "::test_training_improves",
    "::test_a_run_stopped_by_the_clock",
    "::test_trains_",
)

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers have a core each
    torch.set_num_threads(1)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & {*item.fixturenames} or any(part in item.nodeid for part in SLOW_TESTS):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DFBANK_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def _isolated(monkeypatch):
    """Seeded, blind to the user's data folder, and unable to look up any other host."""
    torch.manual_seed(0)
    monkeypatch.delenv("DFBANK_DATA", raising=False)
    for name in ("http_proxy", "https_proxy", "all_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)
    look_up = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        assert host in ("127.0.0.1", "localhost"), f"a test tried to reach {host}"
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA or not all((Path(REAL_DATA) / name).is_dir() for name in ("mitdb", "nstdb")):
        pytest.skip("needs MIT-BIH and NSTDB: run `dfbank data` and set DFBANK_DATA")
    return Path(REAL_DATA)


@pytest.fixture
def scramble():
    """Give a module random parameters, far from where it starts."""

    def apply(module, size=1.0):
        assert list(module.parameters())
        with torch.no_grad():
            for parameter in module.parameters():
                parameter.normal_(0, size)
        return module

    return apply


class RuleEnhancer(PilotDenoiser):
    """Stands in for an enhancer with an uncertainty head, by rules whose outcome is known.

    It smooths, and expects the error to be what it took out. A 5 Hz wave is a ventricular run to
    it, and it makes out no ECG in whatever repeats ten times a second.
    """

    is_joint = keeps_offset = takes_float64 = True
    gate = UncertaintyGate()

    def __init__(self):
        super().__init__(uncertainty=True)

    def estimate(self, x, **_):
        clean = sliding_mean(x, 2)
        now = clean - sliding_mean(clean, 72)
        later = now.roll(-36, -1)
        alike = sliding_mean(now * later, 72) / sliding_mean(now**2 + later**2, 72).add(1e-30) * 2
        error = 5 * sliding_mean((x - clean).square(), 36).sqrt().minimum((x - clean).abs() * 3)
        is_peak = (clean > 0.7 * sliding_max(clean, 300, 300)) & (alike.abs() < 0.8)
        beat = sliding_max(is_peak.to(x.dtype), 6, 6) * 20 - 10
        return Estimate(clean, beat, error / 2, 100 * (alike - 0.8), -100 * (alike + 0.8))


@pytest.fixture
def rule_enhancer(monkeypatch):
    """A ``RuleEnhancer``, which also takes the place of every checkpoint."""
    monkeypatch.setattr(registry, "restore", lambda *_: RuleEnhancer())
    return RuleEnhancer()


@pytest.fixture(scope="session")
def eventful():
    """70 s at 250 Hz: heavy noise from 10 to 14 s, flutter from 30 to 38, a gap from 50 to 52."""
    x = synthetic_ecg(70, 250)[0] + 0.002 * np.random.default_rng(0).standard_normal(17500)
    x[2500:3500] += np.random.default_rng(1).standard_normal(1000)
    x[7500:9500] = 0.6 * np.sin(2 * np.pi * 5 * np.arange(2000) / 250 + 0.3)
    x[7500:9500] *= 1 + 0.05 * np.sin(np.arange(2000) / 100)
    x[12500:13000] = np.nan
    return x


@pytest.fixture
def cli(capsys):
    """Run a command; return its status, output and errors."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def refusal(cli):
    """Run a command that must fail in one line, and return that line."""

    def run(*arguments):
        status, _, errors = cli(*arguments)
        assert status != 0
        assert errors.count("\n") == 1
        return errors

    return run


@pytest.fixture(scope="session")
def write_record():
    """Write ``(leads, time)`` millivolts as a WFDB record, with wfdb alone."""

    def write(path, leads, fs=360, beats=None, annotator="atr", names=None, units=None, gain=200):
        path.parent.mkdir(parents=True, exist_ok=True)
        count = len(leads)
        wfdb.wrsamp(
            path.name,
            fs,
            units or ["mV"] * count,
            names or [f"V{number + 1}" for number in range(count)],
            p_signal=np.transpose(leads),
            fmt=["16"] * count,
            adc_gain=[gain] * count,
            baseline=[0] * count,
            write_dir=str(path.parent),
        )
        if beats is not None:
            symbols = ["V" if index % 7 == 3 else "N" for index in range(len(beats))]
            wfdb.wrann(path.name, "new", beats, symbols, write_dir=str(path.parent))
            path.with_suffix(".new").rename(path.with_suffix(f".{annotator}"))  # wrann bars digits
        return path

    return write


@pytest.fixture(scope="session")
def small_data(tmp_path_factory, write_record):
    """A synthetic data folder with a record or two in every role of the split."""
    folder = tmp_path_factory.mktemp("data")
    for seed, kind in enumerate(("bw", "em", "ma")):
        noise = [synthetic_noise(650_000 / 360, 360, 2 * seed + channel) for channel in (0, 1)]
        write_record(folder / "nstdb" / kind, noise)
    records = [
        *[("mitdb", name, 360, 130, "atr") for name in ("100", "101", "201", "234")],
        *[("qtdb", name, 250, 130, "pu1") for name in ("sel103", "sel16265", "sel38")],
        ("ludb", "1", 500, 10, "ii"),
    ]
    for seed, (database, name, fs, seconds, annotator) in enumerate(records):
        ecg, beats = synthetic_ecg(seconds, fs, 55 + 5 * seed, seed)
        write_record(folder / database / name, [ecg, -0.5 * np.roll(ecg, 2)], fs, beats, annotator)
    _write_resting_ecgs(folder, write_record)
    _write_noisy_recordings(folder, write_record)
    _write_ventricular_rhythms(folder, write_record)
    _write_alarms(folder, write_record)
    return folder


@pytest.fixture(scope="session")
def qt_folder(tmp_path_factory, small_data, write_record):
    folder = shutil.copytree(small_data, tmp_path_factory.mktemp("qt") / "data")
    for seed, name in enumerate(("sel30", "sel31", *qt.TEST_RECORDS)):
        write_record(folder / "qtdb" / name, [synthetic_ecg(12, 250, 70, seed)[0]] * 2, 250)
    for header in (folder / "qtdb").glob("*.hea"):
        beats = synthetic_ecg(12, 250, 70, 0)[1][1:]
        samples = (beats[:, None] + [-60, -42, -12, 0]).ravel()
        if not header.with_suffix(".pu1").exists():
            wfdb.wrann(
                header.stem, "new", samples, list("(p(N") * len(beats), write_dir=str(header.parent)
            )
            header.with_suffix(".new").rename(header.with_suffix(".pu1"))
    for seed, name in enumerate(VALIDATION_RECORDS["ludb"]):
        ecg, beats = synthetic_ecg(10, 500, 70, seed)
        write_record(
            folder / "ludb" / name, np.outer(np.linspace(0.5, 1, 12), ecg), 500, beats, "ii"
        )
    for seed, name in enumerate(("106", "112")):
        ecg, beats = synthetic_ecg(130, 360, 70, seed)
        write_record(folder / "mitdb" / name, [ecg, -ecg], 360, beats)
    return folder


@pytest.fixture
def qt_data(qt_folder, monkeypatch):
    """``small_data`` with stand-ins for the records of the QT and ``leads`` protocols."""
    count = sum(len(qt.read_beats(qt_folder, name)) for name in qt.TEST_RECORDS)
    monkeypatch.setattr(qt, "TEST_BEATS", count)
    return qt_folder


def _motion(seconds, fs, seed):
    """Noise below the QRS's band, in which the frozen detector still finds every beat."""
    sections = scipy.signal.butter(4, (1, 3), "bandpass", fs=fs, output="sos")
    noise = scipy.signal.sosfilt(sections, synthetic_noise(seconds, fs, seed))
    return 0.15 * noise / noise.std()


def _write_resting_ecgs(folder, write_record):
    chapman = "chapman/WFDBRecords/01/{}/JS{:05d}".format
    records = {
        chapman("010", 1): "quiet",
        chapman("010", 2): "atrial",
        chapman("013", 311): "quiet",
        chapman("013", 312): "atrial",
        chapman("013", 313): "noisy",
        chapman("014", 411): "quiet",
        chapman("014", 412): "atrial",
        chapman("015", 518): "quiet",
        "ptbxl/records500/00000/00001_hr": "quiet",
        "ptbxl/records500/00000/00007_hr": "quiet",
        "cinc2011/1009404": "noisy",
    }
    names = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]
    sizes = np.array([0.6, 1, 0.4, -0.8, 0.1, 0.7, -0.7, -0.9, 0.8, 1.2, 1.1, 0.9])
    for seed, (name, kind) in enumerate(records.items(), 20):
        leads = np.outer(sizes, synthetic_ecg(10, 500, 40 + seed, seed)[0])
        if kind == "atrial":
            leads[6] += 0.05 * np.sin(2 * np.pi * 5.3 * np.arange(5000) / 500)
        if kind == "noisy":
            leads += [size * _motion(10, 500, 12 * seed + n) for n, size in enumerate(sizes)]
        path = write_record(folder / name, leads, 500, names=names, gain=1000)
        with path.with_suffix(".hea").open("a") as header:
            header.write(f"#Dx: {164889003 if kind == 'atrial' else 426783006}\n")


def _write_noisy_recordings(folder, write_record):
    records = [(f"cinc2017/{name}", 300) for name in ("A00001", "A01304", "A02003")]
    for seed, (name, fs) in enumerate([*records, ("wearable/01_gel_run", 500)], 40):
        lead = synthetic_ecg(30, fs, 30 + seed, seed)[0] + _motion(30, fs, seed)
        write_record(folder / name, [lead], fs, names=["ECG"], gain=1000)


def _write_ventricular_rhythms(folder, write_record):
    """Tachycardia from 20 s to 45 s of a minute."""
    edges = np.array([1, 20 * 250, 45 * 250])
    for seed, name in enumerate(("418", "419", "421"), 50):
        ecg = synthetic_ecg(60, 250, 20 + seed, seed)[0]
        ecg[edges[1] : edges[2]] = np.sin(2 * np.pi * seed / 15 * np.arange(25 * 250) / 250)
        path = write_record(folder / "vfdb" / name, [ecg, -0.5 * np.roll(ecg, 2)], 250)
        rhythms = ["(N", "(VT", "(N"]
        wfdb.wrann(name, "atr", edges, ["+"] * 3, aux_note=rhythms, write_dir=str(path.parent))


def _write_alarms(folder, write_record):
    """A training record with a labelled pause, one without, and a test record with an artefact."""
    lists = record_lists()
    plain = next(name for name in lists["cinc2015_training"] if int(name[1:4]) % 3)
    for seed, name in enumerate((plain, "a443l", lists["cinc2015_ward"][0]), 60):
        ecg = synthetic_ecg(60, 250, 10 + seed, seed)[0]
        leads = np.array([ecg, -0.5 * ecg]) + 0.005 * synthetic_noise(60, 250, seed)
        if name == "a443l":
            leads[:, -14 * 250 :] *= 0.01
        if name in lists["cinc2015_ward"]:
            leads[1, 2500:5000] += _motion(10, 250, seed)
        path = write_record(folder / "cinc2015" / name, leads, 250, names=["II", "V"], gain=1000)
        with path.with_suffix(".hea").open("a") as header:
            header.write(f"#Asystole\n#{name == 'a443l'} alarm\n")


@pytest.fixture
def own_registry():
    """Forget the models that a test registers."""
    tables = architectures.ARCHITECTURES, catalogue.USER_METHODS
    before = [dict(table) for table in tables]
    yield
    catalogue.IMPORTED.clear()
    for table, entries in zip(tables, before, strict=True):
        table.clear()
        table.update(entries)


class Operations(TorchDispatchMode):
    """Counts tensor operations, and among them those for which the host would wait on a GPU."""

    WAITING = ("_local_scalar_dense", "nonzero", "masked_select", "unique", "linalg_eigh", "_check")

    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, function, _, arguments=(), options=None):
        first = arguments[0] if arguments else None
        name, options = function.__name__, options or {}
        is_off_host = isinstance(first, torch.Tensor) and first.device.type != "cpu"
        is_fetched = str(options.get("device")) == "cpu" and not options.get("non_blocking")
        if is_off_host and (is_fetched or any(word in name for word in self.WAITING)):
            self.counts["waits"] += 1
        self.counts["all"] += 1
        return function(*arguments, **options)


@pytest.fixture
def operations_counted():
    return Operations


@pytest.fixture(params=["meta", "cuda"])
def valueless(request):
    """A device without values, and what moves a module there. Fake CUDA tensors are stricter."""
    device = torch.device("meta" if request.param == "meta" else "cuda:0")
    if device.type == "cuda" and not torch.version.cuda:
        pytest.skip("fake CUDA tensors need torch's CUDA build")
    mode = FakeTensorMode(allow_non_fake_inputs=True) if device.type == "cuda" else nullcontext()

    def empty(x):
        return torch.empty(x.shape, dtype=x.dtype, device=device)

    def move(module):
        for part in module.modules():
            for name, x in list(part.named_parameters(recurse=False)):
                setattr(part, name, torch.nn.Parameter(empty(x), x.requires_grad))
            for name, x in list(part.named_buffers(recurse=False)):
                setattr(part, name, empty(x))
        return module

    return SimpleNamespace(device=device, mode=mode, empty=empty, move=move)
