"""The paper's offline baseline schemes, which give the helper the same share of every arrival."""
