"""The studies that are made with the pipeline: `calibrate`, `doctor` and `plan --verify`."""
