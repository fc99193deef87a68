# conda env create -f environment.yml
name: spdelib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
