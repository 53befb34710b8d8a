"""The steps of a run, in order. To add one, write its plan and list it in STEPS."""

from ictus.commands.anat import map_anatomy
from ictus.commands.bbb import map_leakage
from ictus.commands.bundles import segment_bundles
from ictus.commands.course import follow_course
from ictus.commands.dce.classify import classify_dce
from ictus.commands.dce.cluster import cluster_dce
from ictus.commands.dce.course import follow_kinetics
from ictus.commands.dce.fit import fit_dce
from ictus.commands.dce.train import train_dce_classifier
from ictus.commands.dwi.fit import fit_dwi
from ictus.commands.dwi.preproc import preprocess_dwi
from ictus.commands.lesion import segment_lesion
from ictus.commands.manganese import map_manganese
from ictus.commands.network import follow_network
from ictus.commands.regions import measure_regions
from ictus.commands.routes import measure_by_routes
from ictus.commands.t1map import map_t1
from ictus.core.species import ANIMAL, HUMAN
from ictus.study.animal_plans import plan_manganese, plan_routes
from ictus.study.contrast_plans import (
    plan_classes,
    plan_enhanced_t1_map,
    plan_kinetics,
    plan_t1_map,
    plan_training,
)
from ictus.study.diffusion_plans import (
    plan_bundles,
    plan_fit,
    plan_network,
    plan_preprocessing,
    plan_regions,
)
from ictus.study.planning import Step
from ictus.study.stroke_plans import plan_anatomy, plan_course, plan_leakage, plan_lesion
from ictus.study.tumour_plans import plan_clusters, plan_kinetic_course

STEPS = (
    Step("lesion", segment_lesion, plan_lesion, species=(HUMAN,), labels_head=True),
    Step("anat", map_anatomy, plan_anatomy, labels_head=True),
    Step("bbb", map_leakage, plan_leakage, species=(HUMAN,), labels_head=True),
    Step("preproc", preprocess_dwi, plan_preprocessing, "dwi"),
    Step("fit", fit_dwi, plan_fit, "dwi"),
    Step("regions", measure_regions, plan_regions, "dwi", species=(HUMAN,), labels_head=True),
    Step("routes", measure_by_routes, plan_routes, "dwi", species=(ANIMAL,)),
    Step("bundles", segment_bundles, plan_bundles, "dwi", species=(HUMAN,), labels_head=True),
    Step("t1map", map_t1, plan_t1_map),
    Step("t1post", map_t1, plan_enhanced_t1_map, species=(ANIMAL,)),
    Step("manganese", map_manganese, plan_manganese, species=(ANIMAL,)),
    Step("dce", fit_dce, plan_kinetics, "perf"),
    Step("clusters", cluster_dce, plan_clusters, "perf"),
    Step("training", train_dce_classifier, plan_training, "perf"),
    Step("classes", classify_dce, plan_classes, "perf"),
    Step("course", follow_course, plan_course, across_visits=True, species=(HUMAN,)),
    Step("kinetics", follow_kinetics, plan_kinetic_course, "perf", across_visits=True),
    Step("network", follow_network, plan_network, "dwi", across_visits=True, species=(HUMAN,)),
)
