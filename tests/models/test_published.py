from landweave.models.published import published_weights


def test_weights_that_the_user_brings_need_no_hub(tmp_path, monkeypatch):
    monkeypatch.setenv("LANDWEAVE_HOME", str(tmp_path))
    file = tmp_path / "weights" / "dinov2-small.safetensors"
    file.parent.mkdir()
    file.touch()
    assert published_weights("facebook/dinov2-small") == str(file)
