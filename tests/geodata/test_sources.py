"""Lists, archives and Zarr stores."""

import gzip
import io
import os
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from raster_files import coordinates, netcdf, ramp, read, same, tiff, translate

from rastermend.core.model.errors import InputError
from rastermend.geodata.formats import opening
from rastermend.geodata.raster_file import read_header
from rastermend.geodata.reading.choice import variables


@pytest.fixture
def files(tmp_path):
    return [Path(tiff(tmp_path / "plain" / f"a_2020010{day}.tif", image)) for day, image in zip((1, 2), ramp(2))]


def zipped(content):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, each in content.items():
            archive.writestr(name, each)
    return data.getvalue()


def tarred(content):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w") as archive:
        for name, each in content.items():
            entry = tarfile.TarInfo(f"./{name}")
            entry.size = len(each)
            archive.addfile(entry, io.BytesIO(each))
    return data.getvalue()


PACKINGS = {
    "zip": lambda content: {"a b.zip": zipped({**content, "a.xml": b"<a/>", "__MACOSX/._a.tif": b"0"})},
    "tar": lambda content: {"a.tar": tarred(content)},
    "tar.gz": lambda content: {"a.tar.gz": gzip.compress(tarred(content))},
    "gz": lambda content: {f"{name}.gz": gzip.compress(each) for name, each in content.items()},
    "tar in zip": lambda content: {"a.zip": zipped({"b.tar": tarred(content)})},
    "gz in tar": lambda content: {
        "a.tar": tarred({f"{name}.gz": gzip.compress(each) for name, each in content.items()})
    },
}


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("kind", ["tif", "nc"])
def test_archives_are_read_and_leave_nothing_behind(tmp_path, files, monkeypatch, packing, kind):
    if kind == "nc":
        files = [Path(netcdf(tmp_path / "a.nc", {**coordinates((0, 1)), "v": ("time lat lon", ramp(2), {})}))]
    packed = PACKINGS[packing]({file.name: file.read_bytes() for file in files})
    for folder in ("packed", "temporary"):
        (tmp_path / folder).mkdir()
    for name, content in packed.items():
        (tmp_path / "packed" / name).write_bytes(content)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    found = read(tmp_path / "packed")
    same(found.images, ramp(2))
    assert found.labels == ["2020-01-01", "2020-01-02"]
    assert {str(tmp_path / "packed" / name) for name in packed} <= set(found.series.paths)
    assert (sorted(os.listdir(tmp_path / "packed")), os.listdir(tmp_path / "temporary")) == (sorted(packed), [])


def test_unsound_archives_get_one_sentence(tmp_path, files):
    content = {file.name: file.read_bytes() for file in files}
    whole, nested = zipped(content), zipped(content)
    for _ in range(5):
        nested = zipped({"again.zip": nested})
    encrypted = bytearray(whole)
    encrypted[whole.index(b"PK\1\2") + 8] |= 1
    first = 512 + -(-len(files[0].read_bytes()) // 512) * 512
    for name, data, cause in (
        ("cut.zip", whole[:-30], "damaged or incomplete"),
        ("cut.tar", tarred(content)[:700], "damaged or incomplete"),
        ("between.tar", tarred(content)[:first], "damaged or incomplete"),
        ("cut.tgz", gzip.compress(tarred(content))[:200], "damaged or incomplete"),
        ("cut.tif.gz", gzip.compress(files[0].read_bytes())[:100], "damaged"),
        ("text.tif.gz", b"<html>", "damaged or incomplete"),
        ("locked.zip", encrypted, "is encrypted"),
        ("deep.zip", nested, "nested more than"),
        ("none.zip", zipped({"a.txt": b"a"}), "holds no raster"),
    ):
        (tmp_path / name).write_bytes(data)
        with pytest.raises(InputError, match=f"{name}.* {cause}.*INPUT"):
            read(tmp_path / name)


def test_an_archive_beside_rasters_counts_only_if_it_is_a_further_scene(files):
    (files[0].parent / "backup.zip").write_bytes(zipped({"b_20200105.tif": files[0].read_bytes()}))
    Path(f"{files[0]}.gz").write_bytes(gzip.compress(files[0].read_bytes()))
    Path(f"{files[1]}.gz").write_bytes(gzip.compress(files[1].read_bytes()))
    files[1].unlink()
    same(read(files[0].parent).images, ramp(2))


def test_a_list_is_sifted_like_a_folder(files):
    others = [files[0].with_name(name) for name in ("a.tif.aux.xml", "a.json", "README", "quick.jpg")]
    for other in others:
        other.write_text("{}")
    found = read(*others, *files)
    same(found.images, ramp(2))
    assert "quick.jpg" in found.warnings
    with pytest.raises(InputError, match="not a raster"):
        read(*others[:2])
    same(read(*(translate(file, file.with_suffix(".txt"), "AAIGrid") for file in files)).images, ramp(2))


def test_zarr_is_read_as_a_folder_by_its_files_or_zipped(tmp_path):
    if not gdal.GetDriverByName("Zarr"):
        pytest.skip("this GDAL has no Zarr driver")
    arrays = {name: ("time lat lon", ramp(3) * factor, {}) for name, factor in (("one", 1), ("two", 2))}
    store = tmp_path / "in" / "cube.zarr"
    store.parent.mkdir()
    gdal.MultiDimTranslate(str(store), netcdf(tmp_path / "a.nc", {**coordinates(), **arrays}), format="Zarr")
    pieces = [path for path in store.rglob("*") if path.is_file()]
    (tmp_path / "b.zip").write_bytes(zipped({f"cube.zarr/{p.relative_to(store)}": p.read_bytes() for p in pieces}))
    for sources in ([store], [store.parent], pieces, [tmp_path / "b.zip"], [f'ZARR:"{store}":/two']):
        found = read(*sources, variable="two")
        same(found.images, 2 * ramp(3))
        assert (found.labels[1], found.grid.transform, found.grid.geographic) == (
            "2020-01-09",
            (10, 1, 0, 50, 0, -1),
            True,
        )


def test_a_missing_driver_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(100))
    monkeypatch.setattr(gdal, "GetDriverByName", lambda name: None)
    with pytest.raises(InputError, match=r"needs GDAL's HDF4 driver.*GeoTIFF"):
        read(tmp_path / "a.hdf")


@pytest.mark.skipif(not gdal.GetDriverByName("HDF4"), reason="needs GDAL's HDF4 driver")
@pytest.mark.parametrize("name", ["a_2020-01-01.hdf", "a_2020-01-01.tif"])
def test_an_hdf4_download_that_broke_off_anywhere_is_refused_and_ends_nothing(tmp_path, name):
    path = tmp_path / name
    gdal.Translate(str(path), str(tiff(tmp_path / "whole.tif", ramp())), format="HDF4Image")
    whole = path.read_bytes()
    assert read_header(str(path)).grid.width == ramp().shape[-1]
    # Some download managers reserve the whole size first, and leave zeros.
    stubs = [whole[:length] for length in (4, 6, 10, 30, *range(100, len(whole) - 1, 211))]
    for stub in (*stubs, whole[:4].ljust(len(whole), b"\0")):
        path.write_bytes(stub)
        assert read_header(str(path)) is None
        with pytest.raises(InputError, match="is truncated"):
            read(path)


def test_many_variables_of_one_band_do_not_each_open_the_file(tmp_path, monkeypatch):
    axes = {name: each for name, each in coordinates().items() if name != "time"}
    bands = {
        f"Band{number}": ("lat lon", image, {"scale_factor": np.float32(number), "_FillValue": 1.0})
        for number, image in enumerate(ramp(30), 1)
    }
    path, opened = netcdf(tmp_path / "a.nc", {**axes, **bands}), []
    monkeypatch.setattr(
        variables, "open_for_header", lambda source: opened.append(source) or opening.open_for_header(source)
    )
    same(read(path).images, np.where(ramp(30) == 1, np.nan, ramp(30)) * np.arange(1, 31)[:, None, None])
    assert len(opened) == 2
