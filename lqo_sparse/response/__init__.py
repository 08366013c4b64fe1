"""Responses of full and reduced models: in `time/`, in `frequency/` and to `random` noise."""
