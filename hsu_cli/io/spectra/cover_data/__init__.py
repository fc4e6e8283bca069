"""The spectra of land that `--cover` uses, and the script that chooses them. See NOTICE."""
