"""A fermentation's stages. After a power cut they start again from the first."""


def follow(loop, stages):
    for stage in stages:
        print(stage["name"])
        loop.ramp(stage["degrees"], 3600 * stage.get("ramp_hours", 0))
        loop.serve(3600 * stage["hours"])
