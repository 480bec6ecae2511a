"""Each chapter's own figures and tables: one module for each chapter, under its name."""
