# The conda-forge route, for macOS and clusters. After creating and activating the environment:
#     pip install --no-deps .
name: spimex
channels:
  - conda-forge
dependencies:
  - python >=3.12
  - fenics-dolfinx 0.11.*
  - petsc4py
  - mpi4py
  - c-compiler
  - cloudpickle >=3.0
  - ducc0 >=0.35
  - imageio-ffmpeg >=0.5
  - lazy-loader >=0.4
  - libgdal-netcdf  # Without this plugin, rasterio reads no NetCDF.
  - matplotlib-base >=3.9
  - meshio >=5.3.5
  - numpy >=2.0.1
  - pip
  - pyarrow >=17
  - pyogrio >=0.10
  - pyproj >=3.7
  - python-calamine >=0.3
  - python-gmsh >=4.13
  - rasterio >=1.4
  - scipy >=1.14
  - shapely >=2.1
  - sympy >=1.13
  - tomli-w >=1.0
  - tqdm >=4.66
  - pip:
      - checkpoint-schedules >=1.0.4
      # VTK's own wheel. The one on conda-forge needs a Boost, a PROJ and a NetCDF that seldom suit
      # both DOLFINx and GDAL's plugin.
      - pyvista >=0.45
