"""Lower a declaration to a Plan. One pass a file; `compilation.compile_problem` lists them in order."""
