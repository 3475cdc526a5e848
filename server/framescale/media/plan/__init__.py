"""Every decision about a job, as pure functions on the model. No PyAV."""
