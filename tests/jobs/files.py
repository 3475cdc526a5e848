def kept(caller, store):
    """Every file that a server of either kind has for its jobs."""
    own = [path for path in caller.server.data_dir.glob("*/**/*") if path.is_file()]
    return own + ([each for each in store["storage"].glob("*/*") if each.name != "marker"] if store else [])
