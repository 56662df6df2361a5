"""A small file of matched pairs, and the request that analyses it."""

# Of every five pairs, only the treated voted in three, only the control in one, and both in one.
VOTES = [(1, 0), (1, 0), (1, 0), (0, 1), (1, 1)] * 2
CSV = "pair,treated,voted\n" + "".join(f"{k},1,{t}\n{k},0,{c}\n" for k, (t, c) in enumerate(VOTES))
RISK_DIFFERENCE = (3 - 1) / 5


def request_for(dataset, **changes):
    return {"dataset": dataset, "pair": "pair", "treatment": "treated", "outcomes": ["voted"], **changes}


def finished_job(user):
    dataset = user.upload(CSV.encode())
    job = user.submit("matched-pairs", request_for(dataset))
    assert user.ended(job)["status"] == "succeeded"
    return dataset, job


def study_of(requests, method="matched-pairs"):
    """A study with the one input `rows`, and a step for each request."""
    steps = [{"name": name, "method": method, "request": request} for name, request in requests.items()]
    return {"name": "Pairs", "inputs": {"rows": {}}, "steps": steps}


def finished_run(user, requests, dataset, method="matched-pairs"):
    study = user.http.post("/v1/studies", json=study_of(requests, method)).json()["id"]
    run = user.run(study, rows=dataset)
    assert run["status"] == "succeeded", run
    return study, run


def refusal(answer, status, code):
    """The problem document, after checking that it is the expected one."""
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json"), answer.text
    problem = answer.json()
    assert (problem["status"], problem["code"]) == (status, code)
    assert status != 422 or "errors" in problem
    return problem
