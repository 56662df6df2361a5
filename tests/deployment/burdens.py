"""Requests that are small to send and within every limit, but could cost the service dearly."""

import io
import socket

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq


def repeated_text(rows=1_000):
    """A Parquet file of a few kilobytes, with one text of 300 KB in every row."""
    column = pa.DictionaryArray.from_arrays(pa.array(np.zeros(rows, "int32")), pa.array(["x" * 300_000]))
    file = io.BytesIO()
    pq.write_table(pa.table({"note": column}), file, compression="zstd")
    return file.getvalue()


def wide_csv():
    return (",".join(f"answer_to_question_number_{k}" for k in range(5_000)) + "\n" + "1," * 4_999 + "1\n").encode()


def unknown_columns(dataset):
    names = [f"answer_to_question_numbre_{k}" for k in range(200)]
    return {
        "dataset": dataset,
        "running": "x",
        "outcomes": names[:50],
        "covariates": names[50:150],
        "balance": names[150:],
    }


def many_markets(user, schools=2_000, markets=1_000):
    """An `assignment` request whose table of cutoffs has a row for each school in each market."""
    rng, size = np.random.default_rng(0), 2 * markets
    applications = pd.DataFrame(
        {
            "id": range(size),
            "year": np.arange(size) % markets,
            "school": rng.integers(schools, size=size),
            "rank": 1,
            "lottery": rng.random(size),
        }
    )
    seats = pd.DataFrame({"school": range(schools), "seats": 1})
    columns = {"applicant": "id", "school": "school", "rank": "rank", "market": "year"}
    return {
        "admissions": {
            "applications": {"dataset": user.upload(applications), **columns},
            "schools": {"dataset": user.upload(seats), "id": "school", "capacity": "seats"},
            "tie_breakers": [{"column": "lottery", "higher_is_better": False, "lottery": True, "shared": True}],
        }
    }


def begun(user, line, more=""):
    """A connection on which a request's head has been sent, and nothing else will be."""
    connection = socket.create_connection(("127.0.0.1", int(user.url.rpartition(":")[2])), timeout=60)
    connection.sendall(f"{line} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {user.key}\r\n{more}\r\n".encode())
    return connection


def stalled_upload(user):
    connection = begun(user, "POST /v1/datasets", "Content-Length: 1000000\r\n")
    connection.sendall(b"a,b\n")
    return connection
