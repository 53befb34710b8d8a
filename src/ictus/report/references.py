"""Papers that the methods paragraphs cite. A page lists those whose key its text holds."""

REFERENCES = {
    "Andersson 2016": "An integrated approach to correction for off-resonance effects and subject "
    "movement in diffusion MR imaging. NeuroImage 125:1063-1078.",
    "Barber 2000": "Validity and reliability of a quantitative computed tomography score in "
    "predicting outcome of hyperacute stroke before thrombolytic therapy. Lancet 355:1670-1674.",
    "Bates 2003": "Voxel-based lesion-symptom mapping. Nature Neuroscience 6:448-450.",
    "Frazier 2005": "Structural brain magnetic resonance imaging of limbic and thalamic volumes in "
    "pediatric bipolar disorder. American Journal of Psychiatry 162:1256-1265.",
    "Griffis 2021": "Lesion Quantification Toolkit. NeuroImage: Clinical 30:102639.",
    "Tatu 1998": "Arterial territories of the human brain: cerebral hemispheres. "
    "Neurology 50:1699-1708.",
    "Winkler 2014": "Permutation inference for the general linear model. NeuroImage 92:381-397.",
    "Zhu 2010": "Lesion load of the corticospinal tract predicts motor impairment in chronic "
    "stroke. Stroke 41:910-915.",
    "Chang 2005": "RESTORE: robust estimation of tensors by outlier rejection. "
    "Magnetic Resonance in Medicine 53:1088-1095.",
    "Jespersen 2018": "Diffusion time dependence of microstructural parameters in fixed spinal "
    "cord. NeuroImage 182:329-342.",
    "Kellner 2016": "Gibbs-ringing artifact removal based on local subvoxel-shifts. "
    "Magnetic Resonance in Medicine 76:1574-1581.",
    "Ruthotto 2012": "Diffeomorphic susceptibility artifact correction of diffusion-weighted "
    "magnetic resonance images. Physics in Medicine and Biology 57:5715-5731.",
    "Tabesh 2011": "Estimation of tensors and tensor-derived measures in diffusional kurtosis "
    "imaging. Magnetic Resonance in Medicine 65:823-836.",
    "Veraart 2013": "Weighted linear least squares estimation of diffusion MRI parameters. "
    "NeuroImage 81:335-346.",
    "Veraart 2016": "Denoising of diffusion MRI using random matrix theory. NeuroImage 142:394-406.",
    "Aganj 2010": "Reconstruction of the orientation distribution function in single- and "
    "multiple-shell q-ball imaging within constant solid angle. "
    "Magnetic Resonance in Medicine 64:554-566.",
    "Tournier 2007": "Robust determination of the fibre orientation distribution in diffusion MRI. "
    "NeuroImage 35:1459-1472.",
    "Wasserthal 2018": "TractSeg: fast and accurate white matter tract segmentation. "
    "NeuroImage 183:239-253.",
    "Wedeen 2005": "Mapping complex tissue architecture with diffusion spectrum magnetic resonance "
    "imaging. Magnetic Resonance in Medicine 54:1377-1386.",
    "Ashburner 2005": "Unified segmentation. NeuroImage 26:839-851.",
    "Avants 2008": "Symmetric diffeomorphic image registration with cross-correlation. "
    "Medical Image Analysis 12:26-41.",
    "Benjamini 1995": "Controlling the false discovery rate. "
    "Journal of the Royal Statistical Society B 57:289-300.",
    "Brett 2001": "Spatial normalization of brain images with focal lesions using cost function "
    "masking. NeuroImage 14:486-500.",
    "Chassidim 2013": "Quantitative imaging assessment of blood-brain barrier permeability in "
    "humans. Fluids and Barriers of the CNS 10:9.",
    "Deichmann 1992": "Quantification of T1 values by SNAPSHOT-FLASH NMR imaging. "
    "Journal of Magnetic Resonance 96:608-612.",
    "Desikan 2006": "An automated labeling system for subdividing the human cerebral cortex on "
    "MRI scans into gyral based regions of interest. NeuroImage 31:968-980.",
    "Destrieux 2010": "Automatic parcellation of human cortical gyri and sulci using standard "
    "anatomical nomenclature. NeuroImage 53:1-15.",
    "Du 2011": "Whole brain diffeomorphic metric mapping via integration of sulcal and gyral "
    "curves, cortical surfaces, and images. NeuroImage 56:162-173.",
    "Guimond 2000": "Average brain models: a convergence study. "
    "Computer Vision and Image Understanding 77:192-210.",
    "Ratnanather 2003": "Dynamic programming generation of boundaries of local coordinatized "
    "submanifolds in the neocortex. NeuroImage 20:359-377.",
    "Fonov 2011": "Unbiased average age-appropriate atlases for pediatric studies. "
    "NeuroImage 54:313-327.",
    "Mattes 2003": "PET-CT image registration in the chest using free-form deformations. "
    "IEEE Transactions on Medical Imaging 22:120-128.",
    "Nachev 2008": "Enantiomorphic normalization of focally lesioned brains. "
    "NeuroImage 39:1215-1226.",
    "Raffelt 2012": "Reorientation of fiber orientation distributions using apodized point spread "
    "functions. Magnetic Resonance in Medicine 67:844-855.",
    "Roche 1998": "The correlation ratio as a new similarity measure for multimodal image "
    "registration. MICCAI, 1115-1124.",
    "Rolls 2015": "Implementation of a new parcellation of the orbitofrontal cortex in the "
    "automated anatomical labeling atlas. NeuroImage 122:1-5.",
    "Ronneberger 2015": "U-Net: convolutional networks for biomedical image segmentation. "
    "MICCAI, 234-241.",
    "Van Leemput 1999": "Automated model-based bias field correction of MR images of the brain. "
    "IEEE Transactions on Medical Imaging 18:885-896.",
}
