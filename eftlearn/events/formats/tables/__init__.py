"""Tables of named columns: text, Parquet and NPZ."""
