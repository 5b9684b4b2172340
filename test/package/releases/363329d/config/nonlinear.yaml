# The paper's nonlinear example, with its weights and bases.
/**/plant_sim:
  ros__parameters:
    plant: nonlinear

/**/lpc_controller:
  ros__parameters:
    dt: 0.1
    state: ["state:position[x1]", "state:position[x2]"]
    state_weight: [2.0, 2.0]
    input_weight: [1.0]
    horizon: 10
    method: direct
    critic_basis: [x1^2, x2^2, x1*x2, x1*u1, x2*u1, u1^2,
                   x1^3, x2^3, x1^2*x2, x1*x2^2, x1^2*u1, x2^2*u1, x1*x2*u1]
    actor_basis: [x1, x2, x1^2, x2^2, x1*x2]
