"""The engines other than the bare ZeroMQ server: in process, local clients and Dask."""
