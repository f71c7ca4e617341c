"""Jobs that go from files to files: one at a time, or a folder of them on Dask."""
