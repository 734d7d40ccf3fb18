def render(**k):
    return {"report.html": b""}
