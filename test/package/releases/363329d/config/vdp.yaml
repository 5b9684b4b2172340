# The paper's tracking example: the Van der Pol oscillator follows [sin t, cos t].
/**/plant_sim:
  ros__parameters:
    plant: vdp

/**/lpc_controller:
  ros__parameters:
    dt: 0.1
    state: ["state:position[x1]", "state:position[x2]"]
    state_weight: [10.0, 10.0]
    input_weight: [1.0]
    horizon: 10
    method: direct
