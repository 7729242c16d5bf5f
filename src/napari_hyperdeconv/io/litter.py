"""Files that operating systems, file servers and office programs drop into folders."""

import re
from pathlib import Path

_LITTER = re.compile(
    # macOS
    r"\._.*|\.DS_Store|__MACOSX|\.AppleDouble|\.localized|Icon\r|\.Trashes|\.Spotlight-V100"
    r"|\.fseventsd|\.TemporaryItems"
    # Windows, and the notes on downloads that it leaves in other systems' folders
    r"|(eh)?thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|System Volume Information|.*Zone\.Identifier"
    # Linux desktops and file servers
    r"|\.directory|\.Trash-\d+|\.nfs[0-9a-f]+|\.fuse_hidden\w+|lost\+found|@eaDir|\.@__thumb"
    # the locks of open documents
    r"|~\$.*|\.~lock\..*#",
    re.IGNORECASE,
)


def is_litter(path: Path) -> bool:
    return _LITTER.fullmatch(path.name) is not None
