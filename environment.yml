# conda env create --file environment.yml
name: alcsym
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - make
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .
      - django-static-mathjax>=3.2.2,<4
      - ipykernel>=6.29
      - ipython>=8.20
      - ipywidgets>=8.1
      - jinja2>=3.1
      - matplotlib>=3.9
      - mpmath>=1.3
      - nbconvert>=7.16
      - nbformat>=5.10
      - numba>=0.61
      - numpy>=2.0
      - openpyxl>=3.1
      - papermill>=2.6
      - platformdirs>=4
      - python-flint>=0.9
      - python-libsbml>=5.20
      - scipy>=1.13
      - sympy>=1.14
      - tqdm>=4.66
      - z3-solver>=4.13
      - distributed>=2025.1
      - libroadrunner>=2.8
      - mypy>=1.15
      - nbval>=0.11
      - packaging>=24
      - psutil>=6
      - pytest>=8
      - pyyaml>=6
      - ruff>=0.11
