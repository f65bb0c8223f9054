//! JSON Lines, and MATLAB and Parquet files of unusual shape.
