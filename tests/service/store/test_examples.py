from estimators.registry import find_method
from service.store.audit import Actor
from service.store.jobs import cancel_job
from service.submission import submit_example


def test_an_example_is_run_once_and_again_only_after_it_was_cancelled(store):
    actor, method = Actor("north", "key"), find_method("ses-tiers")
    first = submit_example(store, actor, method)
    assert submit_example(store, actor, method).id == first.id
    cancel_job(store.database, actor, first.id)
    second = submit_example(store, actor, method)
    assert second.status == "queued"
    assert submit_example(store, actor, method).id == second.id
