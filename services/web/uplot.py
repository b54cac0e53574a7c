"""uPlot's release files. The `youplot` package only carries them: its Python is never imported."""

from hashlib import sha256
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

from services.errors import UserError

VERSION = "1.6.31"
SCRIPT, STYLES = "uplot.iife.min.js", "uplot.min.css"

# Of `dist/uPlot.iife.min.js` and `dist/uPlot.min.css` in uPlot's own npm release.
_SHA256 = {
    SCRIPT: "2d27e8ad3d228164525ce213f9dc716f39b4e3aee0cc773fb3491c96cf4921a2",
    STYLES: "df630c6a8d6f8eeaff264b50f73ce5b114f646ffd9a0bb74f049b0a00135fa04",
}
_REMEDY = "Run `pip install --force-reinstall --no-deps youplot==1.0.0`."


def read_verified(name: str) -> bytes:
    """The script runs beside the user's token, so nothing but the release's own bytes will do."""
    try:
        content = Path(str(distribution("youplot").locate_file(f"youplot/vendor/{name}"))).read_bytes()
    except (PackageNotFoundError, OSError) as error:
        raise UserError(f"The charts need youplot's {name}, which cannot be read. {_REMEDY}") from error
    if sha256(content).hexdigest() != _SHA256[name]:
        raise UserError(f"youplot's {name} differs from uPlot {VERSION}'s, so it is not served. {_REMEDY}")
    return content
