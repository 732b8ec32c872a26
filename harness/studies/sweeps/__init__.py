"""Many runs over problems × schemes × levels × seeds, here or on Dask workers, saved as they end."""
