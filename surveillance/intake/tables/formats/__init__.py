"""One reader for each kind of file. Each gives its columns block by block, as `Table` wants them."""
