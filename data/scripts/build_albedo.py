"""Build ``lunar/albedo.jpg`` from the Clementine mosaic in Debian 12's marble-qt-data.

It needs ``apt-get`` and ``dpkg-deb``. The package is unpacked in memory, not installed.
"""

import hashlib
import io
import subprocess
import tarfile

import numpy as np
from PIL import Image
from releases import DATA, DOWNLOADS, tar_member
from scipy import ndimage

RELEASE = "marble-qt-data=4:22.12.3-1"
SHA256 = "137e6ddc52a3a245be27f44d2ffad063ddf21c0ba5f6d48edc295b3864c9db48"
SIZE = (1080, 540)  # three pixels to a degree
DARKEST_GROUND = 28  # of 255: anything darker is a gap between frames, or a polar shadow


def mosaic() -> np.ndarray:
    """The whole Moon in grey levels: north up, from 180 degrees west to 180 east."""
    pattern = "marble-qt-data_*.deb"
    if not any(DOWNLOADS.glob(pattern)):
        DOWNLOADS.mkdir(parents=True, exist_ok=True)
        subprocess.run(["apt-get", "download", RELEASE], cwd=DOWNLOADS, check=True)
    path = next(DOWNLOADS.glob(pattern))
    if hashlib.sha256(path.read_bytes()).hexdigest() != SHA256:
        raise SystemExit(f"{path} is not the release that the map was built from")
    files = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", path])
    with tarfile.open(fileobj=io.BytesIO(files)) as archive:
        picture = Image.open(io.BytesIO(tar_member(archive, "clementine/clementine.jpg")))
    return np.asarray(picture.convert("L"))


def without_gaps(grey: np.ndarray) -> np.ndarray:
    """Give each black pixel, and the blur around it, the value of the nearest ground."""
    gaps = ndimage.binary_dilation(grey < DARKEST_GROUND, iterations=2)
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return grey[tuple(nearest)]


if __name__ == "__main__":
    small = Image.fromarray(without_gaps(mosaic())).resize(SIZE, Image.Resampling.LANCZOS)
    small.save(DATA / "lunar" / "albedo.jpg", quality=75, optimize=True)
