"""`python -m grafana` rewrites the generated files."""

import argparse
from pathlib import Path

from grafana.generator.files import generate


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m grafana", description="Write the Grafana files.")
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(__file__).parent, help="default: grafana/"
    )
    folder = parser.parse_args().folder
    for name, text in generate().items():
        path = folder / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8", newline="\n")
        except OSError as error:
            parser.error(f"cannot write {path}: {error.strerror}; name a folder that you may write to")
        print(path)


if __name__ == "__main__":
    main()
