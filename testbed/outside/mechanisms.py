"""Arms from MuJoCo files, and BAM's servos, whose friction was identified on real ones."""

from typing import NamedTuple

import numpy as np

from testbed.outside.task import packaged

PHYSICS_DT = 0.002  # s


class ArmFile(NamedTuple):
    package: str
    path: str
    home: tuple[float, ...]  # rad, of as many joints as are used


class MujocoModel:
    """The file's arm without contacts, under `command`: position, velocity or effort.

    `backlash` is the play in rad to either side, with the encoders at the links. `resonance` makes the first
    three joints elastic, at that many Hz with their motors locked, with the encoders at the motors.
    """

    def __init__(self, file: ArmFile, command, backlash=0.0, resonance=0.0):
        import mujoco

        self._mujoco, self.home, self._link_side = mujoco, np.array(file.home, dtype=float), backlash > 0
        spec = self._without_meshes(mujoco.MjSpec.from_file(str(packaged(file.package, file.path))))
        joints = [spec.joint(motor.target) for motor in spec.actuators[: len(self.home)]]
        if file.package == "robosuite":  # its files leave these to its loader
            for number, joint in enumerate(joints, 1):
                joint.armature, joint.frictionloss = 5 / number, joint.frictionloss or 0.1
        yielding = joints if backlash else joints[:3] if resonance else []
        passive = [self._passive_twin(joint, backlash) for joint in yielding]
        self._model = spec.compile()
        self._driven, self._passive = [joint.id for joint in joints], [joint.id for joint in passive]
        self._data, self._still = mujoco.MjData(self._model), mujoco.MjData(self._model)

        mass = self._mass_at_home()
        self.inertia = 1 / np.diag(np.linalg.inv(mass))  # that a motor feels while the other joints are free
        links = (np.diag(mass) - self._model.dof_armature[self._driven])[: len(passive)]
        frequency = 2 * np.pi * resonance
        self._model.jnt_stiffness[self._passive] = links * frequency**2
        self._model.dof_damping[self._passive] = 2 * 0.03 * links * frequency + 0.01
        self._fit_drives(command)

    def _without_meshes(self, spec):
        mujoco = self._mujoco
        shapes = [geom for geom in spec.geoms if geom.type == mujoco.mjtGeom.mjGEOM_MESH]
        for element in shapes + list(spec.meshes) + list(spec.keys):
            spec.delete(element)
        spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
        spec.option.integrator, spec.option.timestep = mujoco.mjtIntegrator.mjINT_IMPLICITFAST, PHYSICS_DT
        return spec

    @staticmethod
    def _passive_twin(joint, backlash):
        limit = {"limited": backlash > 0, "range": [-backlash, backlash]}
        return joint.parent.add_joint(pos=joint.pos, axis=joint.axis, armature=0.01, frictionloss=0, **limit)

    def _mass_at_home(self):
        self.gravity(self.home)
        columns = np.zeros((len(self._driven), self._model.nv))
        for column, direction in zip(columns, np.eye(self._model.nv)[self._driven], strict=True):
            self._mujoco.mj_mulM(self._model, self._still, column, direction)
        return columns[:, self._driven]

    def _fit_drives(self, command):
        """An actuator's force is gain × command - kp × angle - kv × rate. A file's own servos are kept."""
        model, used = self._model, slice(len(self.home))
        kp, kv = -model.actuator_biasprm[used, 1:3].T
        if not kp.any():  # bare motors get servos that reach their force limit at 20 mrad
            model.actuator_forcerange[used] = model.actuator_ctrlrange[used] * model.actuator_gear[used, :1]
            model.actuator_forcelimited[used], model.actuator_gear[used, 0] = True, 1.0
            kp, kv = np.outer([50, 5], model.actuator_forcerange[used, 1])
        elif command == "position":
            return
        gain, kp, kv = {"position": (kp, kp, kv), "velocity": (kv, 0, kv), "effort": (1, 0, 0)}[command]
        model.actuator_gainprm[used, 0] = gain
        model.actuator_biasprm[used, 1], model.actuator_biasprm[used, 2] = -kp, -kv
        model.actuator_biastype[used] = self._mujoco.mjtBias.mjBIAS_AFFINE
        model.actuator_ctrllimited[used] = False
        if command == "velocity":  # such a drive carries the weight
            model.opt.gravity[:] = 0

    def gravity(self, angles):
        self._still.qpos[self._driven] = angles
        self._mujoco.mj_forward(self._model, self._still)
        return self._still.qfrc_bias[self._driven]

    def place(self, angles):
        self._mujoco.mj_resetData(self._model, self._data)
        self._data.qpos[self._driven] = angles

    def move(self, u, seconds):
        """The angles at the encoders after `seconds` under the command."""
        self._data.ctrl[: len(u)] = u
        self._mujoco.mj_step(self._model, self._data, nstep=round(seconds / PHYSICS_DT))
        angles = self._data.qpos[self._driven]
        return angles + self._data.qpos[self._passive] if self._link_side else angles


class BamServo:
    """A servo under its firmware's position loop, which swings `kilograms` on an arm of 15 cm."""

    home = np.array([0.8])

    def __init__(self, motor, friction, kilograms, firmware_gain, command):
        from bam.model import load_model
        from bam.simulate import Simulator

        assert command == "position"
        self._bench = Simulator(load_model(motor_name=motor, model=friction))
        self._firmware = self._bench.model.actuator
        self._firmware.load_log({"kp": firmware_gain, "mass": kilograms, "length": 0.15, "arm_mass": 0.02})

    def place(self, angles):
        self._bench.reset(angles.item())
        self._firmware.q_target_smooth = angles.item()  # the STS3215 limits the rate of its target

    def move(self, u, seconds):
        bench = self._bench
        for _ in range(round(seconds / PHYSICS_DT)):
            voltage = self._firmware.compute_control(u.item(), bench.q, bench.dq, PHYSICS_DT)
            bench.step(voltage, torque_enable=True, dt=PHYSICS_DT)
        return np.array([bench.q])
