import sys

from napari_l1plus._cli import main

if __name__ == "__main__":
    sys.exit(main())
