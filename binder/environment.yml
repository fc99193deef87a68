# Binder reads this file and not the one at the top. It runs pip from this folder, and needs an
# exact Python version.
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pip
  - pip:
      - -c ../requirements.txt
      - -e ..[binder,fast]
