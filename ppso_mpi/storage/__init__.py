"""Run files and evaluation logs. The only importer of h5py."""
