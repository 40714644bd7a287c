# Mirrors the dependencies in pyproject.toml; a test holds the two together.
name: prevatlas
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - formulaic>=1.1
  - geopandas>=1.1
  - ipykernel>=6.29
  - jupyterlab>=4.2
  - matplotlib>=3.9
  - nbconvert>=7.16
  - numpy>=2.0
  - pandas>=3.0
  - papermill>=2.6
  - pillow>=10
  - psutil>=6
  - pyarrow>=17
  - pydantic>=2.9
  - pyogrio>=0.10
  - pyreadstat>=1.3
  - python-calamine>=0.3
  - pyyaml>=6
  - rasterio>=1.4
  - scipy>=1.14
  - seaborn>=0.13
  - shapely>=2.1
  - statsmodels>=0.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - typer>=0.15
  - pip
  - pip:
      - arviz-stats>=0.8
      - font-source-sans-pro>=0.0.1
      - pypandoc-binary>=1.17
      - rdata>=1.0
      - typst>=0.15
      - --editable .
