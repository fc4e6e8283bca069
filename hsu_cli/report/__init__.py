"""The pictures and HTML pages that show a result, a batch or a comparison."""
