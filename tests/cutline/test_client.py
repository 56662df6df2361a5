"""The client against a real service."""

import numpy as np
import pandas as pd
import pytest

import cutline
from cutline import Client, Upload

SPEC = {"pair": "pair", "treatment": "treated", "outcomes": ["passed"]}


def pairs(treated_only=30, control_only=10, both=60):
    """100 pairs whose risk difference is (30 - 10) / 100."""
    passed = [1, 0] * treated_only + [0, 1] * control_only + [1, 1] * both
    return pd.DataFrame({"pair": np.arange(len(passed)) // 2, "treated": [1, 0] * (len(passed) // 2), "passed": passed})


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url, service.key) as client:
        yield client


@pytest.fixture(scope="module")
def result(client):
    frame = pairs().rename(columns={"passed": "<b>passed"})
    return client.run("matched-pairs", dataset=frame, **SPEC | {"outcomes": frame.columns[2:]}, seed=np.int64(3))


def test_run_takes_a_dataframe_and_gives_dataframes(result):
    assert result.estimates.set_index("term").loc["risk_difference", "estimate"] == pytest.approx(0.2)
    pd.testing.assert_frame_equal(
        result.table("estimates").drop(columns="robust_set"),
        result.estimates.drop(columns="robust_set"),
        check_dtype=False,
        check_exact=True,
    )
    assert result.table("sensitivity")["p_upper"].is_monotonic_increasing


def test_a_result_displays_itself_with_the_users_text_escaped(result):
    assert result.summary in repr(result)
    assert "&lt;b&gt;passed" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


def test_the_report_and_the_figures_can_be_fetched(result, tmp_path):
    assert result.report(tmp_path / "r.html") == (tmp_path / "r.html").read_text(encoding="utf-8")
    assert result.figure(result.figures[0], "pdf").startswith(b"%PDF")
    with pytest.raises(cutline.NotFound, match="sensitivity"):
        result.table("sensitivty")


def test_a_dataframe_arrives_as_its_user_sees_it(client, service):
    frame = pd.DataFrame(
        {
            "id": ["007", "008"],
            2019: [0.1 + 0.2, None],
            "mixed": [1, "b"],
            "band": pd.cut([1, 5], [0, 2, 9]),
            "school": pd.Categorical(["NA", "North"]),
        }
    ).set_index("id")
    dataset = client.upload(frame)
    assert service.http.get(f"/v1/datasets/{dataset.id}/rows").json()["items"] == [
        {"id": "007", "2019": 0.1 + 0.2, "mixed": "1", "band": "(0, 2]", "school": "NA"},
        {"id": "008", "2019": None, "mixed": "b", "band": "(2, 9]", "school": "North"},
    ]


def test_a_file_is_read_with_its_options(client, tmp_path):
    (tmp_path / "a & b.csv").write_text('id,x\n1,absent\n2,"ill, at home"\n3,4\n')
    dataset = client.upload(str(tmp_path / "a & b.csv"), missing_values=["absent", "ill, at home"], text_columns=["id"])
    assert dataset.name == "a & b.csv"
    assert [(column["type"], column["missing"]) for column in dataset.columns] == [("text", 0), ("integer", 2)]


def test_the_same_table_is_stored_once_and_again_after_it_is_deleted(client, tmp_path):
    pairs(both=61).to_csv(tmp_path / "pairs.csv", index=False)

    def dataset_of(data):
        return client.run("matched-pairs", dataset=data, **SPEC).provenance["spec"]["dataset"]

    first = dataset_of(tmp_path / "pairs.csv")
    assert dataset_of(Upload(tmp_path / "pairs.csv")) == dataset_of(client.dataset(first)) == first
    assert dataset_of(Upload(tmp_path / "pairs.csv", text_columns=["pair"])) != first
    client.delete_dataset(first, cascade=True)
    assert dataset_of(tmp_path / "pairs.csv") != first


def test_one_idempotency_key_starts_one_job_even_from_a_dataframe(client):
    first, second = (client.submit("matched-pairs", dataset=pairs(), idempotency_key="once", **SPEC) for _ in range(2))
    assert first.id == second.id
    assert client.job(first.id).wait().status == "succeeded"
    assert first.id in [job.id for job in client.jobs()]


def test_a_results_table_becomes_a_dataset(client, result):
    assert client.keep_table(result, "sensitivity").rows == len(result.table("sensitivity"))


def test_a_misspelt_column_is_refused_in_the_servers_words(client):
    with pytest.raises(cutline.InvalidRequest, match="Did you mean 'passed'") as raised:
        client.run("matched-pairs", dataset=pairs(), **SPEC | {"outcomes": ["pased"]})
    assert [error["field"] for error in raised.value.errors] == ["outcomes.0"]


def test_a_failed_job_raises_its_error(client):
    with pytest.raises(cutline.JobFailed) as raised:
        client.run("matched-pairs", dataset=pairs().assign(pair=1), **SPEC)
    error = client.job(raised.value.job_id).error
    assert (raised.value.code, raised.value.detail) == (error["code"], error["detail"])


def test_a_wrong_key_is_unauthorized(service):
    with Client(service.url, "wrong") as client, pytest.raises(cutline.Unauthorized):
        client.datasets()
