"""The command line, which alone prints. A command loads its solvers only when it runs."""
