"""Every simulator: drawn scenes, and what befalls them. Training, `bench` and tests share them."""
