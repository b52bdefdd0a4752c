import shutil
import tracemalloc

import dask.array
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from episweep import InputError, plot
from episweep.plot.pictures import picture, tints
from tests.support.pictures import snapshots

COLOURS = {"S": "#0072B2", "I": "#D55E00", "R": "#009E73"}
RED = to_rgb(COLOURS["I"])


@pytest.mark.parametrize("block", [1, 5])
def test_a_front_one_site_thick_survives_reduction(block):
    sites = np.zeros((60, 3000))
    sites[:, 2049] = 1
    lattice = snapshots(sites, block=block)
    pixels = picture(lattice, COLOURS, pixels=100)
    assert pixels.shape == (2, 100, 3)
    np.testing.assert_allclose(pixels[:, 68], [RED] * 2, atol=1e-5)
    assert np.allclose(np.delete(pixels, 68, axis=1), tints(lattice, COLOURS)[0])


def test_common_infection_is_not_magnified():
    lattice = snapshots(np.tile([[0, 1], [2, 2]], (50, 50)))
    mix = [0.25, 0.25, 0.5] @ tints(lattice, COLOURS)
    assert np.allclose(picture(lattice, COLOURS, pixels=10), mix)


def test_a_large_snapshot_is_never_in_memory_whole():
    lattice = snapshots(dask.array.zeros((8192, 8192), chunks=2048))
    tracemalloc.start()
    try:
        pixels = picture(lattice, COLOURS)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.allclose(pixels, tints(lattice, COLOURS)[0])
    assert peak < lattice["snapshot"].nbytes / 2


def test_a_snapshot_shows_the_pulse_where_it_is(study, ax):
    plot.snapshot(study("pulse"), at={"time": 40}, ax=ax)
    red = np.isclose(ax.images[0].get_array(), RED, atol=0.01).all(axis=-1)
    assert 2 * np.nonzero(red)[1].mean() == pytest.approx(440, abs=25)
    assert ax.get_title().endswith("t = 40")


def test_the_front_states_its_speed(study, ax):
    plot.front(study("pulse"), between=[20, 80], ax=ax)
    times, places = ax.lines[0].get_xydata().T
    assert ax.texts[0].get_text().startswith(f"speed {np.ptp(places) / np.ptp(times):.3f}"[:10])


def test_a_film_has_a_frame_for_each_snapshot(study, tmp_path):
    with Image.open(plot.film(study("pulse"), tmp_path / "a.gif", between=[30, 50])) as gif:
        assert gif.n_frames == 3
    with pytest.raises(InputError, match=r"ends in \.gif or \.mp4"):
        plot.film(study("pulse"), tmp_path / "a.avi")


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_an_mp4(study, tmp_path):
    path = plot.film(study("pulse"), tmp_path / "-a: b.mp4", between=[30, 40])
    assert path.read_bytes()[4:8] == b"ftyp"


def test_an_mp4_without_ffmpeg(study, tmp_path, monkeypatch):
    results = study("pulse")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="needs ffmpeg"):
        plot.film(results, tmp_path / "a.mp4")
