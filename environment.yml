# For conda: `conda env create`, in this folder. The bounds are those of pyproject.toml.
name: episweep
channels: [conda-forge]
dependencies:
  - python>=3.11
  - contourpy>=1.2.1
  - cryptography>=42
  - dask>=2025.5
  - dask-jobqueue>=0.9
  - distributed>=2025.5
  - filelock>=3.30
  - google-crc32c>=1.6
  - h5netcdf>=1.4
  - h5py>=3.11
  - jinja2>=3.1
  - matplotlib>=3.9
  - numba>=0.62
  - numcodecs>=0.14
  - numpy>=2.2
  - pandas>=2.2.2
  - pillow>=10
  - platformdirs>=4
  - plotly>=6
  - psutil>=6
  - pydantic>=2.9
  - rich>=13
  - ruamel.yaml>=0.18
  - scipy>=1.15
  - threadpoolctl>=3.5
  - typer>=0.15.4
  - xarray>=2026.1
  - zarr>=3.1.6
  - pip
  - pip: [.]
